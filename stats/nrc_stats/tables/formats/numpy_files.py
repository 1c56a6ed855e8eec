"""numpy's .npy and .npz files, never with pickles."""

import io
import zipfile
from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import check_archive, chunks, parsing, read_bytes
from nrc_stats.tables.column_table import ColumnValues
from nrc_stats.tables.formats.arrays import from_arrays
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells


def _check_header(path: Path, file: IO[bytes]) -> None:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded. Save an array of numbers.")
    check_cells(path, prod(shape[:1]), prod(shape[1:]) * max(1, dtype.itemsize // 8))


def read_npy(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    with parsing(path, ".npy"):
        _check_header(path, io.BytesIO(next(chunks(path))))
        array = np.lib.format.read_array(io.BytesIO(read_bytes(path, limits.DATA_BYTES)), allow_pickle=False)
    return from_arrays(path, {"": array}, reading, wanted)


def read_npz(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    arrays: dict[str, ColumnValues] = {}
    with parsing(path, ".npz"), zipfile.ZipFile(path) as archive:
        check_archive(path)
        for name in archive.namelist():
            _check_header(path, archive.open(name))
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(archive.open(name), allow_pickle=False)
    return from_arrays(path, arrays, reading, wanted)
