"""Tables made of text cells: delimited files and spreadsheets."""

import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, compress, islice, takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.user_text import name_key, to_number
from nrc_stats.tables.cells import is_missing, looks_numeric
from nrc_stats.tables.decimals import guess_decimal
from nrc_stats.tables.dialect import DELIMITER_NAMES, SPACES, Row, guess_delimiter, split_rows
from nrc_stats.tables.layout import find_layout, is_blank
from nrc_stats.tables.levels import has_text_codes
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Columns, Table, WholeColumn, check_cells

Line = TypeVar("Line")

_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_HEAD_ROWS = 300
_SUMMARY_WORDS = frozenset(["total", "totals", "sum", "grand total", "mean", "average", "subtotal", "summe", "gesamt"])


class CellTable(Table):
    """`rows(start)` yields the rows from that line index on."""

    def __init__(
        self,
        path: Path,
        rows: Callable[[int], Iterator[Row]],
        reading: Reading,
        wanted: Sequence[str],
        notes: list[str],
        delimiter: str = "",
    ) -> None:
        super().__init__(path, notes=notes, missing_codes=reading.missing_codes)
        self._rows = rows
        self._reading = reading
        self._blank_rows_at_end = 0  # that were cut off before `rows` saw them
        filled = (row for row in rows(reading.skip or 0) if not is_blank(row[1]))
        head = list(islice(filled, _HEAD_ROWS))
        self.layout = layout = find_layout(path, head, reading.header, wanted, delimiter == SPACES, notes)
        self._head = [row for row in head if row[0] >= layout.first_line and not layout.is_comment(row[1])]
        names = layout.names or [""] * layout.width
        # Spreadsheets leave empty columns around a table, and some writers end each row with a delimiter.
        self.kept = [
            column
            for column, name in enumerate(names)
            if name or any(column < len(cells) and cells[column].strip() for _, cells in self._head)
        ]
        index = reading.index
        if self.kept and (index or (index is None and layout.has_index and self.kept[0] == 0)):
            self.index_column: int | None = self.kept.pop(0)
            if index is None:
                notes.append("the first column is an index, and is left out")
        else:
            self.index_column = None
        self.named = layout.names is not None
        self.names = [names[column] or str(place) for place, column in enumerate(self.kept)]
        self.delimiter = delimiter
        self._thousands = ""

    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        self._settle_decimal([self.kept[column] for column in numbers])
        return self._take_by_cell(numbers, texts, drop)

    def whole_columns(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn]:
        self._settle_decimal([self.kept[column] for column in numbers])
        return self.whole_columns_at_once(numbers, texts) or self._whole_columns_by_cell(numbers, texts)

    def whole_columns_at_once(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn] | None:
        """None where the table must be read cell by cell."""
        return None

    def _whole_columns_by_cell(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn]:
        values = [array("d") for _ in numbers]
        unexplained = [bytearray() for _ in numbers]
        words: list[list[str]] = [[] for _ in texts]
        for line, cells in self._data_rows():
            for column, own, is_text in zip(numbers, values, unexplained, strict=True):
                number = to_number(cells[self.kept[column]], self.decimal, self._thousands)
                own.append(np.nan if number is None or number in self.gaps(column).numbers else number)
                is_text.append(number is None and self._is_unexplained(line, cells, column))
            for column, own_words in zip(texts, words, strict=True):
                own_words.append(cells[self.kept[column]])
        columns = [
            WholeColumn(np.array(own), np.isnan(own), np.array(is_text, dtype=bool))
            for own, is_text in zip(values, unexplained, strict=True)
        ]
        by_text = zip(texts, words, strict=True)
        return columns + [WholeColumn.of_text(cells, self.gaps(column), self.decimal) for column, cells in by_text]

    def is_worded(self, column: int) -> bool:
        at = self.kept[column]
        cells = {row[at] for _, row in self._head if at < len(row)}
        return not self.layout.numeric[at] or has_text_codes(cells, self._reading.decimal or ".", is_text=False)

    def first_values(self, column: int) -> list[str] | None:
        at = self.kept[column]
        if self.layout.numeric[at] and self._head:
            return None

        def values_in(rows: Iterable[Row]) -> list[str]:
            cells = (row[at] for _, row in rows if at < len(row))
            return list(islice(filter(self.gaps(column).is_unexplained, cells), _HEAD_ROWS))

        return values_in(self._head) or values_in(self._data_rows())

    def blank_rows(self, taken: int) -> list[int]:
        data_lines = {line for line, _ in self._data_rows()}
        last = max(data_lines, default=0)
        start = self.layout.header_line or self.layout.first_line - 1
        layout = self.layout
        lines = (
            line
            for line, cells in self._rows(start)
            if line in data_lines
            or (len(cells) == layout.width and not layout.is_comment(cells))
            or (is_blank(cells) and line < last)
        )
        places = [place for place, line in enumerate(lines) if line not in data_lines]
        end = taken + len(places)
        return places + list(range(end, end + self._blank_rows_at_end))

    def without_numbers(self, columns: Sequence[int]) -> set[int]:
        cells: dict[int, set[str]] = {column: set() for column in columns}  # a few, of those with no number so far
        for _, row in chain(self._head_rows(), self._data_rows()):
            for column, seen in list(cells.items()):
                if (cell := row[self.kept[column]]) in seen:
                    continue
                if self.gaps(column).is_number(cell):
                    del cells[column]
                elif len(seen) < _HEAD_ROWS:
                    seen.add(cell)
            if not cells:
                break
        return {column for column, seen in cells.items() if not all(map(self.gaps(column).in_text, seen))}

    def _head_rows(self) -> list[Row]:
        """Those that are surely data. They settle most columns before the whole table is split."""
        return [row for row in self._head[:20] if len(row[1]) == self.layout.width and not self._is_prose(row[1], True)]

    def _settle_decimal(self, columns: Sequence[int]) -> None:
        decimal = self._reading.decimal
        thousands = self._reading.thousands or ""
        if decimal or thousands:
            self.decimal = decimal or ",."[thousands != "."]
            self._thousands = thousands
            return
        if not columns:  # Text says nothing of the mark, so that of any numbers which were read before stands.
            return
        named = {at: self.names[self.kept.index(at)] for at in columns}
        self.decimal, self._thousands = guess_decimal(
            self.path, self._head, self._data_rows, named, self.delimiter, self.notes
        )
        if self.decimal != ".":
            self.notes.append(f"decimal mark: {self.decimal!r}")

    def _take_by_cell(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        values = array("d")
        result = Columns(np.zeros(0), [[] for _ in texts])
        at_numbers = [self.kept[c] for c in numbers]
        at_texts = [self.kept[c] for c in texts]
        number_gaps, text_gaps = ([self.gaps(column) for column in group] for group in (numbers, texts))
        has_codes = any(gaps.numbers for gaps in number_gaps)
        count = 0
        for line, cells in self._data_rows():
            row = [to_number(cells[at], self.decimal, self._thousands) for at in at_numbers]
            if has_codes:
                row = [None if value in gaps.numbers else value for value, gaps in zip(row, number_gaps, strict=True)]
            words = [cells[at] for at in at_texts]
            lacking = [gaps.in_text(word, self.decimal) for word, gaps in zip(words, text_gaps, strict=True)]
            if None in row or any(lacking):
                no_numbers = [column for column, value in zip(numbers, row, strict=True) if value is None]
                result.gaps.update({*no_numbers, *compress(texts, lacking)})
                result.unexplained.update(column for column in no_numbers if self._is_unexplained(line, cells, column))
                if not drop:
                    column = no_numbers[0] if no_numbers else texts[lacking.index(True)]
                    raise self.gap(
                        f"line {line}", column, self.gaps(column).problem(cells[self.kept[column]], self.decimal)
                    )
                result.dropped.append(count + len(result.dropped))
                continue
            values.extend(row)  # type: ignore[arg-type]
            for column_texts, word in zip(result.texts, words, strict=True):
                column_texts.append(word)
            count += 1
        result.numbers = np.array(values).reshape(count, len(numbers))
        return result

    def _is_unexplained(self, line: int, cells: Sequence[str], column: int) -> bool:
        """For a cell that gave no number. One with the wrong decimal mark is refused."""
        cell = cells[self.kept[column]]
        if not self.gaps(column).is_unexplained(cell, self.decimal):
            return False
        if to_number(cell, self.decimal, self._thousands) is not None:  # a code with its digits in groups
            return False
        if _DOTTED_DATE.fullmatch(cell.strip()):
            raise InputError(
                f"{self.path}, line {line}, column {self.names[column]!r}: {quoted(cell)} looks like a date, but only "
                "one that starts with its year is read. Save that column's dates as in 2020-01-31."
            )
        if looks_numeric(cell) and re.search("[.,]", cell):
            raise InputError(
                f"{self.path}, line {line}, column {self.names[column]!r}: {quoted(cell)} is not a number "
                f"with the decimal mark {self.decimal!r}. Mend it, or set decimal and thousands."
            )
        return True

    def _data_rows(self) -> Iterator[Row]:
        layout = self.layout
        prose: list[Row] = []  # a footer, unless more data follow
        last: list[str] = []
        last_line = previous_line = layout.first_line - 1
        for line, cells in self._rows(layout.first_line - 1):
            if is_blank(cells) or layout.is_comment(cells):
                continue
            apart = line > previous_line + 1
            previous_line = line
            if self._is_prose(cells, apart or bool(prose)):
                prose.append((line, cells))
                continue
            for number, row in (*prose, (line, cells)):
                yield number, self._fitted(number, row)
            prose = []
            last = cells
            last_line = line
        self.check_last_row(last_line, last)
        if prose and (note := f"skipped as a footer: from line {prose[0][0]}") not in self.notes:
            self.notes.append(note)

    def _is_prose(self, cells: Sequence[str], apart: bool) -> bool:
        if looks_numeric(cells[0]) or self.layout.width < 2:
            return False
        filled = [cell for cell in cells if cell.strip()]
        if len(filled) == 1 and not looks_numeric(filled[0]) and not is_missing(filled[0]):
            return apart or self.layout.numeric[0] or " " in filled[0].strip()
        odd = len(cells) != self.layout.width or self.delimiter == SPACES
        return (apart or self.layout.numeric[0]) and odd and 2 * sum(map(looks_numeric, filled)) < len(filled)

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = self.layout.width
        if len(cells) == width or (len(cells) > width and is_blank(cells[width:])):
            return cells
        if self.kept and self.kept[-1] < len(cells) < width:
            return cells
        raise InputError(
            f"{self.path}, line {line}: this row has {len(cells)} cells, where the table has {width}. "
            "Mend the row; cells may have run together, or a delimiter may need quotes."
        )

    def check_last_row(self, line: int, cells: Sequence[str]) -> None:
        """A spreadsheet's total would pass for one more row."""
        words = {name_key(cell).rstrip(":") for cell in cells} & _SUMMARY_WORDS
        elsewhere = {name_key(cell) for number, row in self._head if number != line for cell in row} if words else ()
        if words.difference(elsewhere) and self._reading.skip_footer is None:
            raise InputError(
                f"{self.path}, line {line}: this last row may be a {words.pop()}, not data. "
                "Set skip_footer = 1 to leave it out, or skip_footer = 0 to keep it."
            )


def without_footer(lines: list[Line], count: int | None, blank: Callable[[Line], bool]) -> list[Line]:
    """Cut the blank lines at the end, and `count` others."""
    count = count or 0
    while lines and (blank(lines[-1]) or count):
        count -= not blank(lines.pop())
    return lines


def from_cells(path: Path, rows: list[list[str]], reading: Reading, wanted: Sequence[str], notes: list[str]) -> Table:
    without_footer(rows, reading.skip_footer, is_blank)
    return CellTable(path, lambda start: enumerate(rows[start:], start + 1), reading, wanted, notes)


class TextTable(CellTable):
    """A delimited text file. A regular one is parsed by numpy, and any other cell by cell."""

    def __init__(
        self, path: Path, lines: Sequence[str], reading: Reading, wanted: Sequence[str], notes: list[str]
    ) -> None:
        delimiter = reading.delimiter
        skip = reading.skip or 0
        blank_rows_at_end = 0
        if isinstance(lines, list):
            tail = takewhile(lambda line: not line.strip(" \t,;"), reversed(lines))
            blank_rows_at_end = 0 if reading.skip_footer else sum(bool(line.strip()) for line in tail)
            without_footer(lines, reading.skip_footer, lambda line: not line.strip(" \t,;"))
            if lines and re.fullmatch('"?sep=."?[,;\t]*', lines[0], re.IGNORECASE):
                delimiter = delimiter or lines[0].lstrip('"')[4]
                lines[0] = ""
        self._lines = lines
        if not delimiter:
            delimiter = guess_delimiter(lines[skip : skip + 5000])
            notes.append(f"delimiter: {DELIMITER_NAMES[delimiter]}")
        super().__init__(
            path, lambda start: split_rows(path, lines, delimiter, start), reading, wanted, notes, delimiter
        )
        self._blank_rows_at_end = blank_rows_at_end

    def blank_rows(self, taken: int) -> list[int]:
        start = self.layout.header_line or self.layout.first_line - 1
        if taken == len(self._lines) - start:  # every line is a row, so none need be split again
            return list(range(taken, taken + self._blank_rows_at_end))
        return super().blank_rows(taken)

    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        check_cells(self.path, len(self._lines) - self.layout.first_line + 1, len(numbers))
        self._settle_decimal([self.kept[column] for column in numbers])
        return self.take_at_once(numbers, texts, drop) or self._take_by_cell(numbers, texts, drop)

    def whole_columns_at_once(self, numbers: Sequence[int], texts: Sequence[int]) -> list[WholeColumn] | None:
        check_cells(self.path, len(self._lines) - self.layout.first_line + 1, len(numbers))
        taken = self.take_at_once(numbers, texts, drop=False)
        return self.as_whole_columns(taken) if taken else None

    def has_codes(self, numbers: Sequence[int], by_column: Array) -> NDArray[np.bool_]:
        """For each row, whether it holds a code for a missing value."""
        found = np.zeros(by_column.shape[1], dtype=bool)
        for column, values in zip(numbers, by_column, strict=True):
            if codes := self.gaps(column).numbers:
                found |= np.isin(values, list(codes))
        return found

    def take_at_once(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns | None:
        at_numbers = [self.kept[c] for c in numbers]
        at_texts = [self.kept[c] for c in texts]
        body = self._lines[self.layout.first_line - 1 :]
        width = self.layout.width
        if not body or set(at_numbers) & set(at_texts):
            return None
        # Comments and line breaks inside quotes need the careful reader.
        if 0 not in at_numbers and any(line.lstrip()[:1] in ("#", "%", "/") for line in body):
            return None
        if self.decimal == ",":
            if at_texts or self.delimiter == "," or any("." in line for line in body):
                return None
            body = [line.replace(",", ".") for line in body]
        kinds = dict.fromkeys(range(width), "U1") | dict.fromkeys(at_numbers, "f8") | dict.fromkeys(at_texts, "O")
        uniform = len(set(at_numbers)) == width
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = np.loadtxt(
                    body,
                    dtype=float if uniform else [(str(at), kind) for at, kind in kinds.items()],
                    delimiter=None if self.delimiter == SPACES else self.delimiter,
                    comments=None,
                    quotechar='"',
                    ndmin=2 if uniform else 1,
                )
        except ValueError:
            return None
        if len(parsed) != len(body) - body.count("") or (uniform and parsed.shape[1] != width):
            return None
        if uniform:
            values = parsed if at_numbers == list(range(width)) else parsed[:, at_numbers]
        else:
            values = np.array([parsed[str(at)] for at in at_numbers]).reshape(len(at_numbers), len(parsed)).T
        words = [parsed[str(at)].tolist() for at in at_texts]
        if not np.isfinite(values).all() or self.has_codes(numbers, values.T).any():
            return None
        for column, cells in zip(texts, words, strict=True):
            if any(self.gaps(column).in_text(cell, self.decimal) for cell in set(cells)):
                return None
        self.check_last_row(*next(self._rows(len(self._lines) - 1)))
        return Columns(values, words)
