"""Finds the table among a file's first rows: its header, its index column and its first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from nrc_agent.common.errors import InputError
from nrc_agent.common.user_text import name_key, to_number
from nrc_stats.tables.cells import is_missing, looks_numeric
from nrc_stats.tables.dialect import Row, is_comment


@dataclass
class Layout:
    width: int  # cells in a row, the index included
    names: list[str] | None  # likewise
    first_line: int
    numeric: list[bool]  # whether each column mostly holds numbers
    has_index: bool
    header_line: int = 0  # 0 if there is none

    def is_comment(self, cells: Sequence[str]) -> bool:
        """A row that starts like a comment is data if it is whole and its first column holds text, as in '#12'."""
        if not cells or not is_comment(cells[0]):
            return False
        if self.numeric[0] or len(cells) != self.width or cells[0].lstrip()[1:2] == " ":
            return True
        return not all(
            looks_numeric(c) or is_missing(c) for c, numeric in zip(cells, self.numeric, strict=True) if numeric
        )


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or to_number(cell) is not None


def find_layout(
    path: Path, head: Sequence[Row], header: bool | None, wanted: Sequence[str], spaced: bool, notes: list[str]
) -> Layout:
    """`wanted` are column names that the user gave. They choose among the rows that could be the header, but they
    never make a header of a row of data that stands under one.

    `spaced` says that blanks part the cells, so that any title has several.
    """
    filled = [row for row in head if not is_blank(row[1])]
    plain = [row for row in filled if not is_comment(row[1][0])]
    if not any(_is_value(cell) for _, cells in plain for cell in cells):
        plain = plain + [row for row in filled if not row[1][0].lstrip()[1:2].isspace() and row not in plain]
    valued = [row for row in plain if any(map(_is_value, row[1]))] or plain[-1:]
    if not valued:
        return Layout(0, None, head[-1][0] + 1 if head else 1, [], False)
    width = Counter(len(cells) for _, cells in reversed(valued)).most_common(1)[0][0]
    whole = [cells for _, cells in valued if len(cells) == width]
    whole = whole[1:] or whole
    numeric = [_mostly_numbers([cells[column] for cells in whole[-60:]]) for column in range(width)]
    layout = Layout(width, None, filled[-1][0] + 1, numeric, False)
    rows = [row for row in filled if not layout.is_comment(row[1])]

    named = next((row for row in rows if _has_names(row[1], wanted)), None) if header is not False else None
    first = _first_row_of_data(rows, layout)
    above = [row for row in rows[:first] if _could_name(row[1], layout)]
    if above and not header and abs(len(above[-1][1]) - width) > 1 and first < len(rows):
        above = [] if spaced or above[-1][0] < rows[first][0] - 1 else above  # a title, over a table with no header
    if named and _may_be_header(named, rows, first, wanted):
        top: Row | None = named
    elif header is False:
        top = None
    elif above:
        top = _top_of_block(above)
    elif first < len(rows) and (header or _heads_the_numbers(path, rows[first], rows[first + 1 :], layout)):
        top = rows[first]
    else:
        top = None

    below = [row for row in rows if row[0] > top[0]] if top else rows if header is False else rows[first:]
    layout.first_line = below[0][0] if below else layout.first_line
    if titles := [line for line, _ in rows if line < (top[0] if top else layout.first_line)]:
        notes.append(f"skipped as a title: line{'s' * (len(titles) > 1)} {', '.join(map(str, titles[:10]))}")
    if top is None and header is None:
        top = _commented_header(filled, layout, wanted)
    if top:
        _take_names(path, top, below, layout)
    if header is None:
        notes.append(f"header: line {top[0]}" if top else "header: none")
    return layout


def _mostly_numbers(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(_is_value, present)) >= len(present) > 0


def _has_names(cells: Sequence[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and len(cells) > 1 and {name_key(name) for name in wanted} <= {name_key(c) for c in cells}


def _first_row_of_data(rows: Sequence[Row], layout: Layout) -> int:
    """Returns its place among the rows, or their number if there is none.

    Where no column holds numbers, data look like a header. They then start under the first row that names the columns.
    """
    if any(layout.numeric):
        return next((at for at, (_, cells) in enumerate(rows) if _is_data(cells, layout)), len(rows))
    for at, ((line, cells), (next_line, next_cells)) in enumerate(pairwise(rows)):
        is_over_the_table = next_line == line + 1 and len(next_cells) == layout.width
        if is_over_the_table and _could_name(cells, layout) and _names_the_cells(cells, next_cells):
            return at + 1
    return len(rows)


def _names_the_cells(names: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a row has a name for each filled cell of another. One may be lacking, as that of an index is."""
    return _count_filled(names) >= _count_filled(cells) - 1


def _count_filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _may_be_header(named: Row, rows: Sequence[Row], first: int, wanted: Sequence[str]) -> bool:
    """Whether the row that has the `wanted` names may be the header. `first` is the first row that looks like data.

    A header such as region,2019,2020 looks like data too. But no other header is over it, and its names are not
    found again in their own columns.
    """
    at = rows.index(named)
    if at != first:
        return at < first
    cells = named[1]
    if any(_count_filled(other) > 1 and _is_header_of(other, cells) for _, other in rows[:at]):
        return False
    keys = {name_key(name) for name in wanted}
    words = {column: name_key(cell) for column, cell in enumerate(cells) if not _is_value(cell)}
    words = {column: word for column, word in words.items() if word in keys}
    below = [other for _, other in rows[at + 1 :] if len(other) == len(cells) and other != cells]
    return not any(name_key(other[column]) == word for other in below for column, word in words.items())


def _is_header_of(names: Sequence[str], cells: Sequence[str]) -> bool:
    """A title can have about as many cells as the table by chance, so a shorter row must be R's, with no index."""
    fits = len(names) == len(cells) or (len(names) == len(cells) - 1 and not any(" " in name.strip() for name in names))
    return fits and _names_the_cells(names, cells)


def _is_data(cells: Sequence[str], layout: Layout) -> bool:
    """Whether a row is data, even damaged data: such a row is never passed over as a title."""
    values = sum(map(_is_value, cells))
    if len(cells) != layout.width:
        return values > len([cell for cell in cells if cell.strip()]) / 2
    due = [cell for cell, numeric in zip(cells, layout.numeric, strict=True) if numeric]
    text = sum(not _is_value(cell) and not is_missing(cell) for cell in due)
    spelt_out = sum(bool(cell.strip()) and not _is_value(cell) for cell in cells)
    return bool(due) and (any(map(_is_value, due)) or (not text and spelt_out > 1)) and 2 * text <= len(due)


def _could_name(cells: Sequence[str], layout: Layout) -> bool:
    return _count_filled(cells) > 1 or layout.width == 1 or (layout.width == len(cells) == 2 and not cells[0].strip())


def _top_of_block(candidates: Sequence[Row]) -> Row:
    """The header among the text rows above the data. Of two alike it is the first, so that the second is refused."""
    top = candidates[-1]
    for row in reversed(candidates[:-1]):
        if row[0] != top[0] - 1 or len(row[1]) != len(top[1]) or not all(cell.strip() for cell in row[1][1:]):
            break
        top = row
    return top


def _heads_the_numbers(path: Path, row: Row, rest: Sequence[Row], layout: Layout) -> bool:
    """Whether a first row with numbers in it is a header, such as pandas' 0,1,2. Refuses where that is in doubt."""
    line = row[0]
    cells = [cell.strip() for cell in row[1]]
    if len(cells) != layout.width or not rest:
        return False
    body = cells if cells[0].isdecimal() else cells[1:]
    counting = all(cell.isdecimal() and len(cell) < 9 for cell in body) and len(body) > 1
    counting = counting and [int(cell) for cell in body] == list(range(int(body[0]), int(body[0]) + len(body)))
    if counting and (body[0] in ("0", "1") or 1900 < int(body[0]) < 2200):
        fractions = all(any(re.search("[.,]", cell) for cell in other) for _, other in rest)
        if not cells[0] or len(body) > 4 or (fractions and len(body) > 2):
            return True
        doubt = len(body) > 2
    else:
        kinds = zip(cells, layout.numeric, strict=True)
        doubt = any(numeric and not _is_value(cell) and not is_missing(cell) for cell, numeric in kinds)
    if doubt:
        raise InputError(
            f"{path}, line {line}: this row may be a header or data. "
            "Set header = true if it names the columns, or header = false if it does not."
        )
    return False


def _commented_header(rows: Sequence[Row], layout: Layout, wanted: Sequence[str]) -> Row | None:
    """numpy.savetxt writes the header behind a '#'."""
    above = [row for row in rows if row[0] < layout.first_line]
    if not above or not is_comment(above[-1][1][0]):
        return None
    line, (first, *rest) = above[-1]
    names = [name for name in [first.lstrip("#%/ \t"), *rest] if name.strip()]
    if len(names) != layout.width:
        names = re.split(r"[\s,;]+", " ".join(names).strip())
    fits = len(names) == layout.width and not any(map(_is_value, names))
    return (line, names) if fits and (_has_names(names, wanted) or line == layout.first_line - 1) else None


def _take_names(path: Path, top: Row, below: Sequence[Row], layout: Layout) -> None:
    names = [name.strip() for name in top[1]]
    labels = [cells[0].strip() for _, cells in below if len(cells) == layout.width]
    if not below:
        layout.width = len(names)
        layout.numeric = [True] * len(names)
    elif len(names) == layout.width - 1 and all(not cells[-1].strip() for _, cells in below):
        names.append("")  # each row ends with a delimiter
    elif len(names) == layout.width - 1 and len(set(labels)) == len(labels) and not any("." in x for x in labels):
        names.insert(0, "")  # R's row names have no heading
    while len(names) > layout.width and not names[-1]:
        names.pop()
    if len(names) != layout.width:
        raise InputError(
            f"{path}, line {top[0]}: the header has {len(names)} names, but the rows from line {layout.first_line} "
            f"have {layout.width} cells. Mend the rows, or set the delimiter; if this line is a title, "
            f"set skip = {top[0]}."
        )
    layout.names = names
    layout.header_line = top[0]
    layout.has_index = layout.width > 1 and names[0] in ("", "Unnamed: 0", "...1", "Row")
