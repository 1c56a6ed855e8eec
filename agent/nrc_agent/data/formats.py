"""Opens a table of any supported format."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from nrc_agent import limits
from nrc_agent.data.cell_table import CellTable, TextTable, without_footer
from nrc_agent.data.cells import name_key, to_number
from nrc_agent.data.dialect import is_comment, split_lines
from nrc_agent.data.files import check_archive, check_file, read_bytes, read_text, suffix_of
from nrc_agent.data.layout import is_blank
from nrc_agent.data.table import ArrayTable, Table
from nrc_agent.errors import InputError, listing, quoted, suggest

_BY_SUFFIX = {".xlsx": "xlsx", ".xlsm": "xlsx", ".npy": "npy", ".npz": "npz", ".libsvm": "libsvm", ".svm": "libsvm"}
_UNREAD = (".xls", ".ods", ".parquet", ".feather", ".mat", ".pkl", ".rds", ".rdata", ".h5", ".zip", ".json")
_LIBSVM_ROW = re.compile(r"\s*[-+.\deE]+(\s+qid:\d+)?(\s+\d+:[-+.\deE]+)*\s*(#.*)?")


def open_table(path: Path, options: dict[str, Any], wanted: Sequence[str] = ()) -> Table:
    check_file(path, limits.DATA_BYTES)
    kind = options.get("format") or _BY_SUFFIX.get(suffix_of(path))
    if not kind and suffix_of(path) in _UNREAD:
        raise InputError(f"{path}: {suffix_of(path)} files are not read. Save the table as CSV, .xlsx or .npy.")
    if kind == "xlsx":
        return _spreadsheet(path, options, wanted)
    if kind in ("npy", "npz"):
        return _numpy_file(path, kind, options, wanted)
    notes: list[str] = []
    lines = split_lines(path, read_text(path, limits.DATA_BYTES, options.get("encoding"), notes))
    head = [line for line in lines[:50] if line.strip() and not is_comment(line)]
    if kind == "libsvm" or (not kind and any(":" in x for x in head) and all(map(_LIBSVM_ROW.fullmatch, head))):
        return _libsvm(path, lines, notes)
    return TextTable(path, lines, options, wanted, notes)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value)
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_cells(
    path: Path, rows: list[list[str]], options: dict[str, Any], wanted: Sequence[str], notes: list[str]
) -> Table:
    without_footer(rows, options.get("skip_footer"), is_blank)
    return CellTable(path, lambda start: enumerate(rows[start:], start + 1), options, wanted, notes)


def read_sheet(path: Path, name: str | None, notes: list[str]) -> list[list[str]]:
    """A worksheet's cells as text, in rows of one length. By default it is the first that has a table."""
    import openpyxl

    try:
        check_archive(path)
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheets = {sheet.title: sheet for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True)}
            chosen = [title for title in sheets if name is None or name_key(title) == name_key(name)]
            if not chosen:
                raise InputError(f"{path}: there is no sheet {quoted(name)}. {suggest(name or '', sheets)}")
            found = {title: rows for title in chosen if (rows := _sheet_rows(path, sheets[title]))}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{path}: this is not a readable .xlsx file ({quoted(error)}). Save it again.") from None
    tables = [title for title, rows in found.items() if len(rows[0]) > 1 < len(rows)] or list(found)
    if len(sheets) > 1 and tables and name is None:
        notes.append(f"sheet: {quoted(tables[0])}, of {listing(list(sheets))}")
    return found[tables[0]] if tables else []


def _sheet_rows(path: Path, sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, width = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells = [_cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        ArrayTable(path).check_cells(len(rows), 10 * width)  # a cell held as text costs ten numbers
    return [cells + [""] * (width - len(cells)) for cells in rows] if width else []


def _spreadsheet(path: Path, options: dict[str, Any], wanted: Sequence[str]) -> Table:
    notes: list[str] = []
    return _from_cells(path, read_sheet(path, options.get("sheet"), notes), options, wanted, notes)


def _read_array(path: Path, file: IO[bytes]) -> Any:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded. Save an array of numbers.")
    ArrayTable(path).check_cells(prod(shape), max(1, dtype.itemsize // 8))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _numpy_file(path: Path, kind: str, options: dict[str, Any], wanted: Sequence[str]) -> Table:
    try:
        if kind == "npy":
            arrays = {"": _read_array(path, io.BytesIO(read_bytes(path, limits.DATA_BYTES)))}
        else:
            check_archive(path)
            with zipfile.ZipFile(path) as archive:
                arrays = {
                    name.removesuffix(".npy"): _read_array(path, archive.open(name)) for name in archive.namelist()
                }
    except InputError:
        raise
    except Exception as error:  # numpy's header parser raises many types
        raise InputError(f"{path}: this is not a readable .{kind} file ({quoted(error)}). Save it again.") from None
    if (name := options.get("array")) is not None:
        if name not in arrays:
            raise InputError(f"{path}: there is no array {quoted(name)}. {suggest(name, arrays)}")
        arrays = {name: arrays[name]}
    names, columns = _columns_of(path, arrays)
    if any(column.dtype.kind not in "biufUS" for column in columns):
        raise InputError(f"{path}: the array holds neither real numbers nor text. Save it as float.")
    if any(column.dtype.kind in "US" for column in columns):
        rows = [[_cell_text(value) for value in row] for row in zip(*(c.tolist() for c in columns), strict=True)]
        told = {**options, "header": True} if names else options
        return _from_cells(path, [names, *rows] if names else rows, told, wanted, [])
    numbered = [str(place) for place in range(len(columns))]
    return ArrayTable(path, names or numbered, bool(names), values=np.array(columns, dtype=float).T)


def _columns_of(path: Path, arrays: dict[str, Any]) -> tuple[list[str], list[Any]]:
    """One table; or a matrix of features and a vector of targets; or a vector for each column."""
    ranked = sorted(arrays.items(), key=lambda item: -item[1].ndim)
    ranks, first = [array.ndim for _, array in ranked], ranked[0][1] if ranked else None
    if first is not None and ranks == [1] and first.dtype.names:
        return list(first.dtype.names), [first[name] for name in first.dtype.names]
    if first is not None and ranks[-1] and len({len(array) for array in arrays.values()}) == 1:
        if ranks == [2]:
            return [], list(first.T)
        if ranks == [2, 1]:
            return [*map(str, range(first.shape[1])), ranked[1][0]], [*first.T, ranked[1][1]]
        if set(ranks) == {1} and len(ranks) > 1:
            return list(arrays), list(arrays.values())
    shapes = listing([f"{name} {array.shape}".strip() for name, array in arrays.items()])
    raise InputError(f"{path} holds {shapes}, not one table. Save a 2-D array, or X and y; or set array to a name.")


def _libsvm(path: Path, lines: Sequence[str], notes: list[str]) -> Table:
    labels: list[float] = []
    entries: dict[tuple[int, int], float] = {}
    for number, line in enumerate(lines, 1):
        words = [word for word in line.partition("#")[0].split() if not word.startswith("qid:")]
        for place, word in enumerate(words):
            index, _, text = word.partition(":") if place else ("0", "", word)
            value = to_number(text)
            if (
                value is None
                or not index.isdecimal()
                or len(index) > 9
                or ((len(labels) - 1, int(index)) in entries and place)
            ):
                raise InputError(
                    f"{path}, line {number}: {quoted(word)} is malformed or repeated. "
                    "A LIBSVM row is a number, then index:value pairs."
                )
            if not place:
                labels.append(value)
            elif int(index) >= limits.DIMENSION:
                raise InputError(f"{path}, line {number}: index {index} is over the limit of {limits.DIMENSION:,}.")
            else:
                entries[len(labels) - 1, int(index)] = value
    indices = {index for _, index in entries}
    low, high = int(0 not in indices), max(indices, default=0)
    notes.append(f"format: LIBSVM, with features {low} to {high} and then the label")
    table = ArrayTable(path, [*map(str, range(low, high + 1)), "label"], True, sparse=True, notes=notes)
    table.check_cells(len(labels), len(table.names))
    table.values = np.zeros((len(labels), len(table.names)))
    table.values[:, -1] = labels
    for (row, index_), value in entries.items():
        table.values[row, index_ - low] = value
    return table
