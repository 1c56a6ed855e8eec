"""What the readers of workbooks share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.table import check_cells


def chosen_sheet(
    path: Path, titles: Sequence[str], rows_of: Callable[[str], list[list[str]]], name: str | None, notes: list[str]
) -> list[list[str]]:
    """The cells of the sheet of that name. By default it is the first that has a table."""
    chosen = [title for title in titles if name is None or name_key(title) == name_key(name)]
    if not chosen:
        raise InputError(f"{path}: there is no sheet {quoted(name)}. {suggest(name or '', titles)}")
    found = {title: rows for title in chosen if (rows := rows_of(title))}
    tables = [title for title, rows in found.items() if len(rows[0]) > 1 < len(rows)] or list(found)
    if len(titles) > 1 and tables and name is None:
        notes.append(f"sheet: {quoted(tables[0])}, of {listing(titles)}")
    if len(tables) > 1:  # a sheet's name could be a patient's, so the warning has none
        notes.append(
            "warning: the workbook has several sheets with a table, and only the first is read. "
            "Put all rows on one sheet, or name the right one with cost.sheet"
        )
    return found[tables[0]] if tables else []


def sheet_rows(path: Path, ragged: Iterable[list[str]]) -> list[list[str]]:
    """In rows of one length, within the limit on cells."""
    rows = []
    width = 0
    for cells in ragged:
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        check_cells(path, len(rows), 10 * width)  # a cell held as text costs ten numbers
    return [cells + [""] * (width - len(cells)) for cells in rows] if width else []
