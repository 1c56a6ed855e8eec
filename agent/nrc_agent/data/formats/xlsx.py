"""Excel workbooks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrc_agent.data.cell_table import from_cells
from nrc_agent.data.cells import cell_text, name_key
from nrc_agent.data.files import check_archive, parsing
from nrc_agent.data.reading import Reading
from nrc_agent.data.table import Table, check_cells
from nrc_agent.errors import InputError, listing, quoted, suggest


def read_sheet(path: Path, name: str | None, notes: list[str]) -> list[list[str]]:
    """A worksheet's cells as text, in rows of one length. By default it is the first that has a table."""
    import openpyxl

    with parsing(path, ".xlsx"), path.open("rb") as file:
        check_archive(path)
        sheets = {sheet.title: sheet for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True)}
        chosen = [title for title in sheets if name is None or name_key(title) == name_key(name)]
        if not chosen:
            raise InputError(f"{path}: there is no sheet {quoted(name)}. {suggest(name or '', sheets)}")
        found = {title: rows for title in chosen if (rows := _sheet_rows(path, sheets[title]))}
    tables = [title for title, rows in found.items() if len(rows[0]) > 1 < len(rows)] or list(found)
    if len(sheets) > 1 and tables and name is None:
        notes.append(f"sheet: {quoted(tables[0])}, of {listing(list(sheets))}")
    if len(tables) > 1:  # a sheet's name could be a patient's, so the warning has none
        notes.append(
            "warning: the workbook has several sheets with a table, and only the first is read. "
            "Put all rows on one sheet, or name the right one with cost.sheet"
        )
    return found[tables[0]] if tables else []


def _sheet_rows(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, width = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells = [cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        check_cells(path, len(rows), 10 * width)  # a cell held as text costs ten numbers
    return [cells + [""] * (width - len(cells)) for cells in rows] if width else []


def read_xlsx(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    notes: list[str] = []
    return from_cells(path, read_sheet(path, reading.sheet, notes), reading, wanted, notes)
