"""What counts as a missing value in one column."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from nrc_agent.common.errors import quoted
from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Label
from nrc_stats.tables.cells import is_missing, looks_numeric
from nrc_stats.tables.reading import ALL_COLUMNS, MissingCodes

_PLAUSIBLE_LEVELS = ("-", "none")  # among numbers they mark a gap


def codes_for(missing_codes: MissingCodes | None, column: str) -> list[Label]:
    if not isinstance(missing_codes, dict):
        return missing_codes or []
    keys = (ALL_COLUMNS, name_key(column))
    return [code for name, codes in missing_codes.items() if name_key(name) in keys for code in codes]


class Gaps:
    """Beyond what is no number: the usual words for a gap, such as NA, and the user's `codes`.

    A code may name a value by one of its `labels`. Declared `levels` are never missing. `words` are known to be values
    of the column, as a file's categories are, and are missing only if they are among the codes.
    """

    def __init__(
        self,
        codes: Iterable[Label] = (),
        labels: Mapping[float, str] | None = None,
        levels: Collection[Label] = (),
        words: Iterable[str] = (),
    ) -> None:
        values = {_value_of(code) for code in codes} - {_value_of(level) for level in levels}
        self._codes = {value for value in values if isinstance(value, str)}
        self.numbers = {value for value in values if not isinstance(value, str)}
        self.numbers |= {code for code, label in (labels or {}).items() if name_key(label) in self._codes}
        self.numbers |= {float(np.float32(code)) for code in self.numbers if code % 1}  # as single precision holds it
        self._known = {word.strip() for word in (*words, *levels) if isinstance(word, str)} - {""}

    def is_code(self, cell: str, decimal: str = ".") -> bool:
        return name_key(cell) in self._codes or (bool(self.numbers) and to_number(cell, decimal) in self.numbers)

    def problem(self, cell: str, decimal: str = ".") -> str:
        """Why a cell cannot be used."""
        if self.is_code(cell, decimal):
            return f"{quoted(cell)} is among missing_codes"
        return "the value is missing" if is_missing(cell) else f"{quoted(cell)} is not a number"

    def is_number(self, cell: str) -> bool:
        """In any style, and not as a code."""
        return (looks_numeric(cell) or to_number(cell) is not None) and not self.is_code(cell)

    def is_unexplained(self, cell: str, decimal: str = ".") -> bool:
        """For a cell that gave no number: whether it is text such as <0.8, which need not mean that none was taken."""
        return not (is_missing(cell) or self.is_code(cell, decimal))

    def are_words(self, cells: Collection[str]) -> bool:
        """Whether a column with these cells holds text, and not one number."""
        return not any(map(self.is_number, cells)) and not all(map(self.in_text, cells))

    def in_text(self, cell: str, decimal: str = ".") -> bool:
        """Whether it is a gap in a column that is read as text."""
        is_usual = is_missing(cell) and cell.strip().casefold() not in _PLAUSIBLE_LEVELS
        return (is_usual and cell.strip() not in self._known) or self.is_code(cell, decimal)


def _value_of(code: Label) -> Label:
    if not isinstance(code, str):
        return float(code)
    number = to_number(code)
    return name_key(code) if number is None else number
