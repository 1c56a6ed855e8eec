"""Tables whose columns are arrays, as binary formats hold them."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import InputError
from nrc_agent.common.user_text import to_number
from nrc_stats.tables.cells import cell_text, is_missing
from nrc_stats.tables.dates import Calendar, show_date
from nrc_stats.tables.levels import Stored, has_text_codes
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Columns, Table, WholeColumn, check_cells

ColumnValues = NDArray[Any]  # numbers, with NaN for a gap; or any objects, with None
_FIRST_VALUES = 300  # This many show whether a column of text holds dates.
_MANY_DIGITS = 1e15  # from which 15 digits no longer tell whole numbers apart


def _number_text(value: float) -> str:
    """A whole number keeps all its digits, since it may be an identifier."""
    if isnan(value):
        return ""
    return str(int(value)) if _MANY_DIGITS <= abs(value) < 2**64 else f"{value:.15g}"


class ColumnTable(Table):
    """`column(k)` is called only for the columns in use, and so is `stored(k)`. Without `names` they are numbered."""

    def __init__(
        self,
        path: Path,
        names: Sequence[str] | None,
        shape: tuple[int, int],
        column: Callable[[int], ColumnValues],
        reading: Reading,
        stored: Callable[[int], Stored] = lambda _: Stored(),
    ) -> None:
        first = int(bool(reading.index))
        listed = [str(name) for name in names[first:]] if names else [str(place) for place in range(shape[1] - first)]
        super().__init__(path, listed, bool(names), missing_codes=reading.missing_codes)
        self._rows = shape[0]
        self._stored: Callable[[int], Stored] = lambda at: stored(at + first)
        self._column: Callable[[int], ColumnValues] = lambda at: column(at + first)

    @classmethod
    def of(
        cls, path: Path, names: Sequence[str] | None, columns: Sequence[ColumnValues], reading: Reading
    ) -> "ColumnTable":
        return cls(path, names, (len(columns[0]) if len(columns) else 0, len(columns)), columns.__getitem__, reading)

    def stored(self, column: int) -> Stored:
        return self._stored(column)

    def _calendar(self, at: int) -> Calendar | None:
        return self.stored(at).calendar if self.reads_dates else None

    def is_date(self, column: int) -> bool | None:
        return True if self._calendar(column) else super().is_date(column)

    def first_values(self, column: int) -> list[str] | None:
        values = self._column(column)
        if values.dtype.kind in "biufc":
            return [] if np.isnan(values).all() else None
        cells = map(cell_text, values.tolist())
        return list(islice(filter(self.gaps(column).is_unexplained, cells), _FIRST_VALUES))

    def _cells(self, at: int) -> list[str]:
        values = self._column(at)
        if calendar := self._calendar(at):
            return [show_date(days) for days in calendar(self._numbers(at)).tolist()]
        if values.dtype.kind in "biuf":
            return [_number_text(value) for value in values.tolist()]
        return [cell_text(value) for value in values.tolist()]

    def _numbers(self, at: int) -> Array:
        values = self._column(at)
        if values.dtype.kind == "c":
            raise InputError(f"{self.path}, column {self.names[at]!r}: its numbers are complex. Save real ones.")
        if values.dtype.kind not in "biuf":
            cells = self._cells(at)
            parsed = {cell: to_number(cell) for cell in set(cells)}
            values = np.array([parsed[cell] for cell in cells], dtype=float)
        return np.where(np.isin(values, list(self.gaps(at).numbers)), np.nan, values.astype(float, copy=False))

    def is_worded(self, column: int) -> bool:
        if self._column(column).dtype.kind in "biufc":
            return False
        present = [cell for cell in self._cells(column) if not is_missing(cell)]
        has_few_numbers = 2 * sum(to_number(cell) is not None for cell in present) < len(present)
        return has_few_numbers or has_text_codes(set(present), ".", self.stored(column).is_text)

    def _unexplained(self, at: int, numbers: Array) -> Mask:
        """The cells that hold text in place of a number."""
        found = np.zeros(len(numbers), dtype=bool)
        if self._column(at).dtype.kind not in "biuf":
            cells = self._cells(at)
            rows = np.flatnonzero(np.isnan(numbers))
            found[rows] = [self.gaps(at).is_unexplained(cells[row]) for row in rows]
        return found

    def whole_columns(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn]:
        check_cells(self.path, self._rows, len(numbers))
        read = ((at, self._numbers(at)) for at in numbers)
        columns = [WholeColumn(values, ~np.isfinite(values), self._unexplained(at, values)) for at, values in read]
        return columns + [WholeColumn.of_text(self._cells(at), self.gaps(at)) for at in texts]

    def without_numbers(self, columns: Sequence[int]) -> set[int]:
        found = {at: set(self._cells(at)) for at in columns if self._column(at).dtype.kind not in "biufc"}
        return {at for at, cells in found.items() if self.gaps(at).are_words(cells)}

    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        check_cells(self.path, self._rows, len(numbers))
        values = np.empty((self._rows, len(numbers)))
        words = [self._cells(at) for at in texts]
        for place, at in enumerate(numbers):
            values[:, place] = self._numbers(at)
        gaps = [
            {cell for cell in set(cells) if self.gaps(at).in_text(cell)} for at, cells in zip(texts, words, strict=True)
        ]
        in_text = np.array(
            [[cell in found for cell in cells] for cells, found in zip(words, gaps, strict=True)], dtype=bool
        )
        lacking = np.column_stack((~np.isfinite(values), in_text.reshape(len(texts), self._rows).T))
        if not lacking.any():
            return Columns(values, words)
        if not drop:
            row, place = np.argwhere(lacking)[0]
            at = [*numbers, *texts][place]
            raise self.gap(f"row {row + 1}", at, self.gaps(at).problem(self._cells(at)[row]))
        whole = np.asarray(~lacking.any(axis=1))
        kept = [[cell for cell, keep in zip(cells, whole, strict=True) if keep] for cells in words]
        unexplained = Counter(
            {at: int(self._unexplained(at, column).sum()) for at, column in zip(numbers, values.T, strict=True)}
        )
        counts = Counter(dict(zip([*numbers, *texts], lacking.sum(axis=0).tolist(), strict=True)))
        return Columns(values[whole], kept, np.flatnonzero(~whole).tolist(), counts, unexplained)
