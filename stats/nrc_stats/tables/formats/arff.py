"""Weka's ARFF files, through SciPy."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import parsing, read_text
from nrc_stats.tables.column_table import ColumnTable
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells


def read_arff(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    from scipy.io import arff

    notes: list[str] = []
    text = read_text(path, limits.DATA_BYTES, reading.encoding, notes)
    if not re.search(r"(?im)^\s*@data", text):
        raise InputError(f"{path}: there is no line @data, so this is not a whole ARFF file. Save it again.")
    check_cells(path, text.count("\n"), len(re.findall(r"(?im)^\s*@attribute", text)))
    if found := re.search(r"(?im)^\s*(\{\s*\d|@attribute\s.*\s(string|relational)\s*$)", text):
        line = text.count("\n", 0, found.start(1)) + 1
        raise InputError(f"{path}, line {line}: sparse rows and string attributes are not read. Save the table as CSV.")
    # SciPy takes nominal values as ASCII, and blanks beside a comma as part of them.
    text = re.sub(r"""('[^'\n]*'|"[^"\n]*")|[ \t]*,[ \t]*""", lambda part: part[1] or ",", text)
    escaped = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).encode("ascii", "xmlcharrefreplace").decode()
    with parsing(path, "ARFF"):
        rows, header = arff.loadarff(io.StringIO(escaped))
    columns = [
        np.array([_unescaped(cell.decode()) for cell in rows[name]], dtype=object)
        if rows[name].dtype.kind == "S"
        else rows[name]
        for name in header.names()
    ]
    table = ColumnTable.of(path, [_unescaped(name) for name in header.names()], columns, reading)
    table.notes += notes
    return table


def _unescaped(text: str) -> str:
    return re.sub(r"&#(\d{3,6});", lambda code: chr(int(code[1])), text.strip("'\""))
