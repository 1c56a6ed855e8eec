"""SPSS's .sav and SAS's .sas7bdat files, through pyreadstat.

A labelled value counts as its number, and a date as the program's own count. The values that a file declares as
missing, and SAS's special ones from .A to .Z, are missing.
"""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.column_table import ColumnTable
from nrc_stats.tables.formats.extra import check_installed
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells

_BYTES_A_NUMBER = 8


def read_spss(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    return _read(path, reading, "SPSS", "read_sav")


def read_sas(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    return _read(path, reading, "SAS", "read_sas7bdat")


def _read(path: Path, reading: Reading, program: str, function: str) -> Table:
    check_installed("pyreadstat", path)
    import pyreadstat

    read = getattr(pyreadstat, function)
    data = read_bytes(path, limits.DATA_BYTES)
    with parsing(path, program):
        about = read(io.BytesIO(data), metadataonly=True, encoding=reading.encoding)[1]
        # These files are packed inside, so long text counts as the numbers that would fill its place.
        width = sum(max(size // _BYTES_A_NUMBER, 1) for size in about.variable_storage_width.values())
        check_cells(path, about.number_rows or 0, width)
        too_many = limits.TABLE_CELLS // max(width, 1) + 1  # for a file that does not say how many rows it has
        frame, about = read(
            io.BytesIO(data),
            encoding=reading.encoding,
            disable_datetime_conversion=True,
            row_limit=0 if about.number_rows else too_many,
        )
        check_cells(path, len(frame), width)
        names = list(frame.columns)
        is_text = [about.readstat_variable_types[name] == "string" for name in names]
        columns = [
            column.to_numpy(object, na_value=None) if text else column.to_numpy(float, na_value=np.nan)
            for (_, column), text in zip(frame.items(), is_text, strict=True)
        ]

    def stored(at: int) -> Stored:
        labels = {} if is_text[at] else about.variable_value_labels.get(names[at], {})
        return Stored(labels={float(code): label.strip() for code, label in labels.items()}, is_text=is_text[at])

    return ColumnTable(path, names, frame.shape, columns.__getitem__, reading, stored)
