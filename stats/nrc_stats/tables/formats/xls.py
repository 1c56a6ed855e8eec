"""Workbooks of Excel 97 to 2003, through xlrd."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.cell_table import from_cells
from nrc_stats.tables.cells import cell_text
from nrc_stats.tables.formats.extra import check_installed
from nrc_stats.tables.formats.sheets import chosen_sheet, sheet_rows
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_BARE_WORKBOOK = b"\x09"
_ZIP = b"PK"


def read_xls(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    data = read_bytes(path, limits.DATA_BYTES)
    if not data.startswith((_COMPOUND_FILE, _BARE_WORKBOOK)):  # many programs export other formats under this ending
        other = "xlsx" if data.startswith(_ZIP) else "text"
        raise InputError(f'{path} is no .xls workbook. Save it again; or, if it is {other}, set format = "{other}".')
    check_installed("xlrd", path)
    import xlrd

    notes: list[str] = []
    with parsing(path, ".xls"):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True, ragged_rows=True)

        def rows_of(title: str) -> list[list[str]]:
            rows = book.sheet_by_name(title).get_rows()
            return sheet_rows(path, ([_text(cell, book.datemode) for cell in row] for row in rows))

        rows = chosen_sheet(path, book.sheet_names(), rows_of, reading.sheet, notes)
    return from_cells(path, rows, reading, wanted, notes)


def _text(cell: Any, epoch: int) -> str:
    """As the same cell reads in an .xlsx file. xlrd holds dates, errors and truth values as numbers."""
    import xlrd

    match cell.ctype:
        case xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, epoch))
        case xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        case xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
            return str(int(cell.value))
    return cell_text(cell.value)
