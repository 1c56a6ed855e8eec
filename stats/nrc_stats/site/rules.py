"""A site's rules, and those of them that need no row. docs/officer.md explains them all."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from nrc_agent.common.checking import Section
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.toml_files import read_own_file
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.reading import SITE

FORMAT = 1
Count = Annotated[int, Field(ge=0)]
_WHOLE_TEXTS = {"formula": "formula", "where": "condition"}  # A refusal calls these keys so.


class RuleBroken(InputError):
    """The message goes to the analyst, so it has no count and no value."""

    def __init__(self, rule: str, cause: str, column: str | None = None) -> None:
        super().__init__(f"refused by the rule {rule}: {cause}")
        self.rule = rule
        self.column = column


class Asked(NamedTuple):
    """A request, as the rules see it."""

    keys: Tables
    needing_approval: Tables
    named: Sequence[str]  # It names these columns. A "." or a number may stand for others.

    def is_by_site(self, columns: Iterable[str]) -> bool:
        return bool(self.keys.get("by_site")) or SITE in map(name_key, columns)

    def refusal_of(self, column: str, rule: str) -> RuleBroken:
        """The analyst is told the name of a column that may not be used only if the request has that name."""
        if name_key(column) in map(name_key, self.named):
            return RuleBroken(rule, f"the column {quoted(column)} may not be used. Leave it out.", column)
        cause = 'a "." or a number in the request stands for a column that may not be used. Name each column instead.'
        return RuleBroken(rule, cause, column)


class Rules(Section):
    format: int = FORMAT
    allow_columns: list[str] | None = None
    deny_columns: list[str] = Field(default_factory=list)
    approved: list[str] | None = None
    by_site: bool = False
    min_rows: Count = 10
    min_cell: Count = 3
    max_leverage: Annotated[float, Field(gt=0, le=1)] = 0.9
    max_parameters_per_row: Annotated[float, Field(gt=0)] = 0.33
    min_sites: Count = 3
    person: str | None = None
    count_cells: Literal["site", "pooled"] = "site"

    def check_request(self, request: Asked, columns: Sequence[str]) -> None:
        """`columns` are all that it touches, as far as is known yet."""
        self._check_columns(request, columns)
        if self.approved is not None:
            _check_approval(request.needing_approval, self.approved)
        if not self.by_site and request.is_by_site(columns):
            cause = "the request would reveal this site's own results. Leave out site and by_site, or ask it to agree."
            raise RuleBroken("by_site", cause, None if request.keys.get("by_site") else SITE)

    def _check_columns(self, request: Asked, columns: Iterable[str]) -> None:
        denied = set(map(name_key, self.deny_columns))
        allowed = None if self.allow_columns is None else {SITE, *map(name_key, self.allow_columns)}  # by_site rules it
        for column in columns:
            if allowed is not None and name_key(column) not in allowed:
                raise request.refusal_of(column, "allow_columns")
            if name_key(column) in denied:
                raise request.refusal_of(column, "deny_columns")

    def check_rows(self, rows: int) -> None:
        if 0 < rows < self.min_rows:
            raise RuleBroken(
                "min_rows", "too few of its rows are in use. Widen where, or drop a column with many gaps."
            )

    def check_parameters(self, parameters: int, rows: int) -> None:
        if rows and parameters > self.max_parameters_per_row * rows:
            raise RuleBroken("max_parameters_per_row", "the model has too many coefficients for its rows. Use fewer.")

    def check_sites(self, sites: float, variable: str | None) -> None:
        if not sites >= self.min_sites:
            part = f" to {quoted(variable)}" if variable else ""
            cause = f"too few sites add anything{part}, so the masks would hide too little. Take in more sites."
            raise RuleBroken("min_sites", cause, variable)


def _check_approval(asked: Tables, approved: Sequence[str]) -> None:
    texts = set(map(_plain, approved))
    columns = set(map(_as_column, approved))
    for key, value in asked.items():
        text = str(value)
        is_listed = _plain(text) in texts or (key not in _WHOLE_TEXTS and _as_column(text) in columns)
        if not is_listed:
            what = _WHOLE_TEXTS.get(key, f"{key} column" if key != "by" else "grouping")
            raise RuleBroken("approved", f"the {what} {quoted(value)} is not on its list. Ask it to add that.")


def _as_column(text: str) -> str:
    return name_key(text.strip().strip("`"))


def _plain(text: str) -> tuple[str, ...]:
    """Its words and signs, so that the spacing and the kind of quotes do not count."""
    tokens = re.findall(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]+|\S""", text)
    return tuple(f"'{token[1:-1]}'" if len(token) > 1 and token[0] == '"' else token for token in tokens)


def read_rules(path: Path | None) -> Rules:
    return Rules() if path is None else read_own_file(path, Rules, FORMAT)
