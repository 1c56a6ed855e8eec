"""A site's rules, and those of them that need no row. docs/officer.md explains them all."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from nrc_agent.common.checking import Section
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.toml_files import read_own_file
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.reading import SITE

FORMAT = 1
Count = Annotated[int, Field(ge=0)]


class RuleBroken(InputError):
    """The message goes to the analyst, so it has no count and no value."""

    def __init__(self, rule: str, cause: str, column: str | None = None) -> None:
        super().__init__(f"refused by the rule {rule}: {cause}")
        self.rule = rule
        self.column = column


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

    def check_request(self, keys: Tables, columns: Sequence[str]) -> None:
        """`columns` are all that it touches."""
        self.check_columns(columns)
        approved = None if self.approved is None else set(map(_plain, self.approved))
        for what, key in (("formula", "formula"), ("condition", "where")):
            if approved is not None and key in keys and _plain(keys[key]) not in approved:
                raise RuleBroken("approved", f"the {what} {quoted(keys[key])} is not on its list. Ask it to add that.")
        if not self.by_site and (keys.get("by_site") or SITE in map(name_key, columns)):
            cause = "the request would reveal this site's own results. Leave out site and by_site, or ask it to agree."
            raise RuleBroken("by_site", cause, None if keys.get("by_site") else SITE)

    def check_columns(self, columns: Iterable[str]) -> None:
        denied = set(map(name_key, self.deny_columns))
        allowed = None if self.allow_columns is None else {SITE, *map(name_key, self.allow_columns)}  # by_site rules it
        for column in columns:
            cause = f"the column {quoted(column)} may not be used. Leave it out."
            if allowed is not None and name_key(column) not in allowed:
                raise RuleBroken("allow_columns", cause, column)
            if name_key(column) in denied:
                raise RuleBroken("deny_columns", cause, column)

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


def _plain(text: str) -> tuple[str, ...]:
    """Its words and signs, so that the spacing and the kind of quotes do not count."""
    tokens = re.findall(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]+|\S""", text)
    return tuple(f"'{token[1:-1]}'" if len(token) > 1 and token[0] == '"' else token for token in tokens)


def read_rules(path: Path | None) -> Rules:
    return Rules() if path is None else read_own_file(path, Rules, FORMAT)
