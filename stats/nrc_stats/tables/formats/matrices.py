"""MATLAB's .mat files and Matrix Market's .mtx, through SciPy. Graphs come in them too."""

import io
import re
from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import parsing, read_bytes, read_text
from nrc_stats.tables.column_table import ColumnValues
from nrc_stats.tables.formats.arrays import from_arrays
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells


def matlab_arrays(path: Path, limit: int) -> dict[str, Any]:
    """The file's numeric arrays, dense or sparse, with those in a struct named as in Problem.A."""
    from scipy import io as matlab
    from scipy import sparse

    data = read_bytes(path, limit)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: version 7.3 is not read. In MATLAB, save it again with the option -v7.")
    with parsing(path, "MATLAB"):
        for _, shape, kind in matlab.whosmat(io.BytesIO(data)):
            check_cells(path, prod(shape[:1]), prod(shape[1:]) * (kind != "sparse"))
        pending = list(matlab.loadmat(io.BytesIO(data), simplify_cells=True).items())
    arrays = {}
    for name, value in pending:
        if isinstance(value, dict):
            pending += [(f"{name}.{inner}", item) for inner, item in value.items()]
        elif sparse.issparse(value) or (
            isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 1
        ):
            arrays[name] = value
    return arrays


def market_matrix(path: Path, text: str) -> Any:
    """Dense or sparse, as the file has it."""
    from scipy import io as market

    text = re.sub(r"\n\s*\n", "\n", text.lstrip()) + "\n"
    with parsing(path, "Matrix Market"):
        # Some collections write the banner with one percent sign.
        data = re.sub(r"(?i)^%+matrixmarket", "%%MatrixMarket", text).encode()
        rows, columns, entries, *_ = market.mminfo(io.BytesIO(data))
        if min(entries, rows * columns // 2) > len(data) or max(rows, columns) > limits.TABLE_CELLS:
            raise ValueError(f"its first line announces {entries:,} entries in {rows:,} x {columns:,}")
        return market.mmread(io.BytesIO(data))


def _dense(path: Path, matrix: Any) -> ColumnValues:
    if isinstance(matrix, np.ndarray):
        return matrix
    check_cells(path, *matrix.shape)
    return np.asarray(matrix.toarray())


def read_matlab(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    arrays = {name: _dense(path, array).squeeze() for name, array in matlab_arrays(path, limits.DATA_BYTES).items()}
    return from_arrays(path, arrays, reading, wanted)


def read_market(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    matrix = market_matrix(path, read_text(path, limits.DATA_BYTES, reading.encoding))
    return from_arrays(path, {"": _dense(path, matrix)}, reading, wanted)
