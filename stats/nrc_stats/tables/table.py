"""A table of any format, from which the columns in use can be taken."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import DataError, InputError, quoted
from nrc_agent.common.sparse import Matrix
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Label
from nrc_stats.tables.dates import are_dates
from nrc_stats.tables.gaps import Gaps, codes_for
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import MissingCodes


class WholeColumn(NamedTuple):
    """With an entry for every row, even one that has a gap."""

    values: NDArray[Any]  # numbers, or text as objects
    is_gap: Mask
    is_unexplained: Mask  # text stands in place of a number

    @classmethod
    def without_gaps(cls, values: NDArray[Any]) -> Self:
        none = np.zeros(len(values), dtype=bool)
        return cls(values, none, none)

    @classmethod
    def of_text(cls, cells: Sequence[str], gaps: Gaps, decimal: str = ".") -> Self:
        lacking = {cell for cell in set(cells) if gaps.in_text(cell, decimal)}
        column = cls.without_gaps(np.array(cells, dtype=object))
        return column._replace(is_gap=np.array([cell in lacking for cell in cells])) if lacking else column

    def with_gaps(self, gap: Any) -> NDArray[Any]:
        """Returns the values, with that one in each gap."""
        return np.where(self.is_gap, gap, self.values)


@dataclass
class Columns:
    """What `Table.take` returns."""

    numbers: Array
    texts: list[list[str]]
    dropped: list[int] = field(default_factory=list)  # the places of those rows, from 0
    gaps: Counter[int] = field(default_factory=Counter)  # by column: the cells that could not be used
    unexplained: Counter[int] = field(default_factory=Counter)  # those of them with text in place of a number


def check_cells(path: Path, rows: int, columns: int) -> None:
    if rows * columns > limits.TABLE_CELLS:
        raise InputError(
            f"{path}: {rows:,} rows of {columns:,} columns are over the limit of {limits.TABLE_CELLS:,} cells. "
            "Use fewer features, or a file for each agent."
        )


@dataclass
class Table(ABC):
    """A note that starts with "warning: " reaches the coordinator, so it must tell of the file, and of no row."""

    path: Path
    names: list[str] = field(default_factory=list)  # a table without a header has "0", "1", ...
    named: bool = False
    sparse: bool = False  # columns that it lacks are zero
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    missing_codes: MissingCodes | None = None
    added: int = 0  # the last columns, which the file lacks. They have no number, and are not among "all others"
    reads_dates: bool = True
    orders: dict[str, list[str]] = field(default_factory=dict)  # the user's levels, by each column's `name_key`
    _declared: dict[int, tuple[set[Label], set[str]]] = field(default_factory=dict)
    _gaps: dict[int, Gaps] = field(default_factory=dict)
    _is_date: dict[int, bool | None] = field(default_factory=dict)

    def is_added(self, column: int) -> bool:
        return column >= len(self.names) - self.added

    def stored(self, column: int) -> Stored:
        return Stored()

    def is_date(self, column: int) -> bool | None:
        """Returns None for a column with no value, which could be either."""
        if column not in self._is_date:
            may_be = self.reads_dates and self.stored(column).categories is None
            cells = self.first_values(column) if may_be else None
            self._is_date[column] = None if cells == [] else are_dates(cells or ())
        return self._is_date[column]

    def first_values(self, column: int) -> list[str] | None:
        """Returns some of the column's first cells that are no gaps, or None if it plainly holds numbers."""
        return None

    def order_of(self, column: int) -> Sequence[str] | None:
        """Returns the column's categories from the least to the greatest, if they have such an order."""
        stored = self.stored(column)
        if declared := self.orders.get(name_key(self.names[column])):
            return declared
        if stored.is_ordered:
            return stored.categories
        return [label for _, label in sorted(stored.labels.items())] if stored.labels else None

    def declare(self, column: int, levels: Collection[Label] = (), words: Collection[str] = ()) -> None:
        """Before the column is read: values that are no gaps, as `Gaps` has it."""
        known_levels, known_words = self._declared.setdefault(column, (set(), set()))
        known_levels.update(levels)
        known_words.update(words)
        self._gaps.pop(column, None)

    def gaps(self, column: int) -> Gaps:
        if column not in self._gaps:
            stored = self.stored(column)
            levels, words = self._declared.get(column, ((), ()))
            codes = codes_for(self.missing_codes, self.names[column])
            self._gaps[column] = Gaps(codes, stored.labels, levels, [*words, *(stored.categories or ())])
        return self._gaps[column]

    @abstractmethod
    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        """Some columns as numbers and some as text. A row with a gap in them is refused, or dropped."""

    def whole_columns(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn]:
        """Those as numbers, and then those as text. This default is for a format that has no gaps."""
        return self.as_whole_columns(self.take(numbers, texts, drop=False))

    @staticmethod
    def as_whole_columns(taken: Columns) -> list[WholeColumn]:
        texts = (np.array(cells, dtype=object) for cells in taken.texts)
        return [WholeColumn.without_gaps(values) for values in (*taken.numbers.T, *texts)]

    def take_rows(
        self, features: Sequence[int], numbers: Sequence[int], texts: Sequence[int], drop: bool
    ) -> tuple[Matrix, Columns]:
        """As `take`, with the features apart, so that a sparse table can keep them sparse."""
        taken = self.take([*features, *numbers], texts, drop)
        return taken.numbers[:, : len(features)], replace(taken, numbers=taken.numbers[:, len(features) :])

    def is_worded(self, column: int) -> bool:
        """Whether a column mostly holds words, or codes that are only spelt as numbers."""
        return False

    def blank_rows(self, taken: int) -> list[int]:
        """The places, among all rows, of those that `take` passes over. It has taken or dropped `taken` others."""
        return []

    def without_numbers(self, columns: Sequence[int]) -> set[int]:
        """Those of the columns that hold text, and not one number."""
        return set()

    def gap(self, place: str, column: int, problem: str) -> InputError:
        return DataError(
            f"{self.path}, {place}, column {self.names[column]!r}: {problem}. "
            'Mend it, leave the column out, or set missing = "drop" to drop such rows.',
            f'{quoted(self.names[column])} has missing values. Set missing = "drop" to drop such rows.',
        )
