"""Excel workbooks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrc_agent.common.files import check_archive, parsing
from nrc_stats.tables.cell_table import from_cells
from nrc_stats.tables.cells import cell_text
from nrc_stats.tables.formats.sheets import chosen_sheet, sheet_rows
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table


def read_sheet(path: Path, name: str | None, notes: list[str]) -> list[list[str]]:
    """A worksheet's cells as text, in rows of one length. By default it is the first that has a table."""
    import openpyxl

    with parsing(path, ".xlsx"), path.open("rb") as file:
        check_archive(path)
        sheets = {sheet.title: sheet for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True)}
        return chosen_sheet(path, list(sheets), lambda title: _rows_of(path, sheets[title]), name, notes)


def _rows_of(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    return sheet_rows(path, ([cell_text(value) for value in values] for values in sheet.iter_rows(values_only=True)))


def read_xlsx(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    notes: list[str] = []
    return from_cells(path, read_sheet(path, reading.sheet, notes), reading, wanted, notes)
