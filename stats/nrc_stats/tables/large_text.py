"""Large delimited files. Their form is guessed from their first lines, as for any other, and pyarrow parses the rest.

Wherever a cell or a row is irregular, the careful reader starts again, so values and messages are always its own.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.files import is_packed
from nrc_stats.tables.cell_table import TextTable
from nrc_stats.tables.dialect import SPACES
from nrc_stats.tables.lazy_lines import LazyLines
from nrc_stats.tables.table import Columns, WholeColumn, check_cells

LARGE_BYTES = 12 * 2**20  # below that, importing pyarrow costs more than it saves
_BLOCK_BYTES = 2**19  # it stays in the cache
_GAPS = ["", "NA", "N/A", "NaN", "nan", "null", "NULL", "?", "."]


class _Irregular(Exception):
    """The careful reader must take over."""


class LargeText(TextTable):
    _lines: LazyLines

    def _batches(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Iterator[Any]:
        """Columns are named by their places in the file."""
        import pyarrow
        from pyarrow import csv

        lines = self._lines
        first = self.layout.first_line - 1
        if (
            self.delimiter == SPACES
            or not self.delimiter.isascii()
            or first >= len(lines.starts)
            or lines[first].startswith("\ufeff")  # which pyarrow would skip
            or {*numbers} & {*texts}
        ):
            raise _Irregular
        types = {str(at): pyarrow.float64() for at in numbers}
        types |= {str(at): pyarrow.dictionary(pyarrow.int32(), pyarrow.string()) for at in {*texts, 0} - {*numbers}}
        names = [str(at) for at in range(self.layout.width)]
        rows = 0
        reading = csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, column_names=names)
        converting = csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=_GAPS * drop, decimal_point=self.decimal
        )
        try:
            with pyarrow.input_stream(str(self.path), compression="gzip" if is_packed(self.path) else None) as file:
                file.read(lines.starts[first])
                for batch in csv.open_csv(file, reading, csv.ParseOptions(delimiter=self.delimiter), converting):
                    if 0 not in numbers and any(cell.lstrip()[:1] in ("#", "%", "/") for cell in _words(batch["0"])):
                        raise _Irregular  # it may be a comment
                    rows += batch.num_rows
                    yield batch
        except (pyarrow.ArrowException, OSError, UnicodeError):
            raise _Irregular from None
        if rows != len(lines) - first:
            raise _Irregular

    def without_numbers(self, columns: Sequence[int]) -> set[int]:
        head = self._head_rows()
        unsure = [one for one in columns if not any(self.gaps(one).is_number(row[self.kept[one]]) for _, row in head)]
        cells: dict[int, set[str]] = {column: set() for column in unsure}
        try:
            for batch in self._batches([], [self.kept[column] for column in unsure], False) if unsure else ():
                for column in unsure:
                    cells[column].update(_words(batch[str(self.kept[column])]))
        except _Irregular:
            return super().without_numbers(columns)
        return {column for column, seen in cells.items() if self.gaps(column).are_words(seen)}

    def take_at_once(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns | None:
        try:
            taken = self._parse(numbers, texts, drop)
        except _Irregular:
            return super().take_at_once(numbers, texts, drop)
        self.check_last_row(*next(self._rows(len(self._lines) - 1)))
        return taken

    def whole_columns_at_once(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn] | None:
        check_cells(self.path, len(self._lines) - self.layout.first_line + 1, len(numbers))
        try:
            columns = self._parse_whole(numbers, texts)
        except _Irregular:
            return None
        self.check_last_row(*next(self._rows(len(self._lines) - 1)))
        return columns

    def _parse_whole(self, number_columns: Sequence[int], text_columns: Sequence[int]) -> list[WholeColumn]:
        numbers, texts = ([self.kept[column] for column in group] for group in (number_columns, text_columns))
        rows = len(self._lines) - self.layout.first_line + 1
        values = np.empty((len(numbers), rows))
        is_gap = np.zeros((len(numbers) + len(texts), rows), dtype=bool)
        cells = np.empty((len(texts), rows), dtype=object)
        count = 0
        for batch in self._batches(numbers, texts, drop=True):
            own = slice(count, count + batch.num_rows)
            if (count := own.stop) > rows:
                raise _Irregular
            for place, at in enumerate(numbers):
                values[place, own], is_gap[place, own] = _numbers(batch[str(at)])
            for place, (column, at) in enumerate(zip(text_columns, texts, strict=True)):
                words = np.array(_words(batch[str(at)]), dtype=object)
                places = _places(batch[str(at)])
                cells[place, own] = words[places]
                lacking = np.array([self.gaps(column).in_text(word, self.decimal) for word in words])
                is_gap[len(numbers) + place, own] = lacking[places]
        has_no_number = is_gap[: len(numbers)].all(axis=0)
        if not np.isfinite(values).all() or (has_no_number & is_gap.any(axis=0)).any():
            raise _Irregular  # such a row could be a blank one or a footer
        for column, own_values, own_gaps in zip(number_columns, values, is_gap, strict=False):
            own_gaps |= self.has_codes([column], own_values[None])
        none = np.zeros(rows, dtype=bool)
        return [WholeColumn(own, gaps, none) for own, gaps in zip((*values, *cells), is_gap, strict=True)]

    def _parse(self, number_columns: Sequence[int], text_columns: Sequence[int], drop: bool) -> Columns:
        numbers, texts = ([self.kept[column] for column in group] for group in (number_columns, text_columns))
        values = np.empty((len(numbers), len(self._lines) - self.layout.first_line + 1))  # by column, as costs want it
        result = Columns(values, [[] for _ in texts])
        count = 0
        for batch in self._batches(numbers, texts, drop):
            block = values[:, count : count + batch.num_rows]
            lacking = np.zeros(batch.num_rows, dtype=bool)
            if block.shape[1] < batch.num_rows:
                raise _Irregular
            for column, at in zip(block, numbers, strict=True):
                column[:], gaps = _numbers(batch[str(at)])
                lacking |= gaps
            if not np.isfinite(block).all() or (lacking.any() and not block[:, lacking].any(axis=0).all()):
                raise _Irregular  # such a row could be a blank one or a footer
            lacking |= self.has_codes(number_columns, block)
            coded = [(np.array(_words(batch[str(at)]), dtype=object), _places(batch[str(at)])) for at in texts]
            for text_column, (words, places) in zip(text_columns, coded, strict=True):
                lacking |= np.array([self.gaps(text_column).in_text(word, self.decimal) for word in words])[places]
            if lacking.any():
                if not drop or not numbers:
                    raise _Irregular
                result.dropped += (count + len(result.dropped) + np.flatnonzero(lacking)).tolist()
                block[:, : (~lacking).sum()] = block[:, ~lacking]
            for cells, (words, places) in zip(result.texts, coded, strict=True):
                cells += words[places[~lacking]].tolist()
            count += int((~lacking).sum())
        if result.dropped and not count:  # the careful reader says which columns are to blame
            raise _Irregular
        result.numbers = values[:, :count].T
        return result


# pyarrow's own conversions to numpy would import pandas.
def _numbers(column: Any) -> tuple[Array, Any]:
    """With 0 for a gap, and where the gaps are."""
    validity, data = column.buffers()
    values = np.frombuffer(data, float, len(column))
    if not column.null_count:
        return values, False
    gaps = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(column), bitorder="little") == 0
    return np.where(gaps, 0.0, values), gaps


def _places(column: Any) -> Any:
    return np.frombuffer(column.indices.buffers()[1], np.int32, len(column))


def _words(column: Any) -> list[str]:
    """The distinct cells."""
    words: list[str] = column.dictionary.to_pylist()
    if any('"' in word for word in words):
        raise _Irregular
    return words
