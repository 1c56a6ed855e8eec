"""A table whose columns are read once, gaps and all, so that any of its rows can then be taken.

It can also have one column that the file lacks: the name of the site. And it is the one table that reads dates as
numbers, from the text that a table of any format gives for them.
"""

import copy
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Mask
from nrc_agent.common.errors import InputError, PublicInputError
from nrc_agent.common.sparse import Indices
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.cells import is_missing
from nrc_stats.tables.dates import in_one_form, to_days
from nrc_stats.tables.gaps import Gaps
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import SITE, Column
from nrc_stats.tables.table import Columns, Table, WholeColumn


def lacks_site(table: Table, columns: Collection[str]) -> bool:
    """Whether `site` is among the columns, and the file has none of that name."""
    return SITE in map(name_key, columns) and SITE not in map(name_key, table.names)


class LoadedTable(Table):
    """`site` is the name of the site, or the number of the file's column that has each row's."""

    def __init__(self, file: Table, site: Column | None = None) -> None:
        if file.sparse:
            raise InputError(f"{file.path}: a LIBSVM file takes no where and no site term. Save the table as CSV.")
        added = [] if site is None else [SITE]
        super().__init__(file.path, [*file.names, *added], file.named, notes=file.notes, added=len(added))
        self.missing_codes = file.missing_codes
        self.reads_dates = file.reads_dates
        self._file = file
        self._site = site
        self._numbers: dict[int, WholeColumn] = {}
        self._texts: dict[int, WholeColumn] = {}
        self._rows: Indices | slice = slice(None)  # of the file

    def of_rows(self, rows: Indices) -> Self:
        """Those of the file's rows. What is read for one of the two tables serves the other too."""
        subset = copy.copy(self)
        subset._rows = rows
        return subset

    def _in_file(self, column: int) -> int | None:
        if not self.is_added(column):
            return column
        return self._site if isinstance(self._site, int) else None

    def stored(self, column: int) -> Stored:
        at = self._in_file(column)
        return Stored(is_text=True) if at is None else self._file.stored(at)

    def declare(self, column: int, levels: Collection[float | str] = (), words: Collection[str] = ()) -> None:
        if (at := self._in_file(column)) is not None:
            self._file.declare(at, levels, words)

    def gaps(self, column: int) -> Gaps:
        at = self._in_file(column)
        return Gaps() if at is None else self._file.gaps(at)

    def is_date(self, column: int) -> bool | None:
        return False if self.is_added(column) else self._file.is_date(column)

    def order_of(self, column: int) -> Sequence[str] | None:
        return None if self.is_added(column) else self._file.order_of(column)

    def is_worded(self, column: int) -> bool:
        return self.is_added(column) or self._file.is_worded(column)

    def without_numbers(self, columns: Sequence[int]) -> set[int]:
        added = set(filter(self.is_added, columns))
        own = [column for column in columns if not (column in added or self.is_date(column))]
        return (self._file.without_numbers(own) if own else set()) | added

    def load(self, numbers: Sequence[int], texts: Sequence[int]) -> int:
        """Read, in one go, those of the columns that are not yet read. Returns the number of the file's rows."""
        if any(map(self.is_added, numbers)):
            raise PublicInputError(
                f'{SITE} is the name of the site, and no number. Compare it, as in {SITE} == "north".'
            )
        unread = [column for column in dict.fromkeys(numbers) if column not in self._numbers]
        dates = [column for column in unread if self.is_date(column)]
        new_numbers = [column for column in unread if column not in dates]
        in_file = (at for at in map(self._in_file, [*texts, *dates]) if at is not None)
        new_texts = [at for at in dict.fromkeys(in_file) if at not in self._texts]
        if not (new_numbers or new_texts or self._numbers or self._texts):
            new_texts = [0]  # only to count the rows
        if new_numbers or new_texts:
            read = self._file.whole_columns(new_numbers, new_texts)
            self._numbers.update(zip(new_numbers, read, strict=False))
            for at, column in zip(new_texts, read[len(new_numbers) :], strict=True):
                self._texts[at] = _in_one_form(column, self.gaps(at)) if self.is_date(at) else column
        self.decimal = self._file.decimal
        self._numbers.update({at: _as_days(self._texts[at]) for at in dates})
        return len(next(iter((self._numbers | self._texts).values())).values)

    def whole_columns(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn]:
        count = self.load(numbers, texts)
        columns = [self._numbers[column] for column in numbers]
        for at in map(self._in_file, texts):
            name = np.broadcast_to(np.array(self._site, dtype=object), count)
            columns.append(WholeColumn.without_gaps(name) if at is None else self._texts[at])
        return [WholeColumn(*(part[self._rows] for part in column)) for column in columns]

    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        places = [*numbers, *texts]
        columns = self.whole_columns(numbers, texts)
        lacking: Mask = np.zeros(self.load([], []), dtype=bool)[self._rows]
        for column in columns:
            lacking |= column.is_gap
        if lacking.any() and not drop:
            row = int(lacking.argmax())
            at = next(at for at, column in zip(places, columns, strict=True) if column.is_gap[row])
            raise self.gap_in(row if isinstance(self._rows, slice) else self._rows[row], at)
        whole = ~lacking if lacking.any() else slice(None)
        by_column = np.empty((len(numbers), len(lacking) - np.count_nonzero(lacking)))
        for values, column in zip(by_column, columns, strict=False):
            values[:] = column.values[whole]
        by_place = list(zip(places, columns, strict=True))
        return Columns(
            by_column.T,
            [column.values[whole].tolist() for column in columns[len(numbers) :]],
            np.flatnonzero(lacking).tolist(),
            gaps=Counter({at: int(np.count_nonzero(column.is_gap)) for at, column in by_place}),
            unexplained=Counter({at: int(np.count_nonzero(column.is_unexplained)) for at, column in by_place[::-1]}),
        )

    def gap_in(self, row: int, column: int) -> InputError:
        return self.gap(f"row {row + 1:,} of the data", column, "the value is missing, or is no number")


def _in_one_form(dates: WholeColumn, gaps: Gaps) -> WholeColumn:
    cells = dates.values.tolist()
    forms = {cell: in_one_form(cell) for cell in set(cells)}
    column = WholeColumn.of_text([forms[cell] for cell in cells], gaps)
    return column._replace(is_gap=column.is_gap | dates.is_gap)


def _as_days(dates: WholeColumn) -> WholeColumn:
    cells = dates.values.tolist()
    days_of = {cell: to_days(cell) for cell in set(cells)}
    days = np.array([days_of[cell] for cell in cells], dtype=float)
    days[dates.is_gap] = np.nan
    is_unexplained = np.isnan(days) & ~dates.is_gap
    is_unexplained[is_unexplained] = [not is_missing(cell) for cell in dates.values[is_unexplained]]
    return WholeColumn(days, np.isnan(days), is_unexplained)
