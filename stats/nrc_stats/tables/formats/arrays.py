"""A table from a file of named arrays, as numpy and MATLAB save them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_stats.tables.cell_table import from_cells
from nrc_stats.tables.cells import cell_text
from nrc_stats.tables.column_table import ColumnTable, ColumnValues
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table


def from_arrays(path: Path, arrays: Mapping[str, ColumnValues], reading: Reading, wanted: Sequence[str]) -> Table:
    if (name := reading.array) is not None:
        if name not in arrays:
            raise InputError(f"{path}: there is no array {quoted(name)}. {suggest(name, arrays)}")
        arrays = {name: arrays[name]}
    names, columns = _columns_of(path, arrays)
    if any(column.dtype.kind not in "biufUS" or column.ndim != 1 for column in columns):
        raise InputError(f"{path}: the array holds neither real numbers nor text. Save it as float.")
    if any(column.dtype.kind in "US" for column in columns):  # its first row may be a header
        rows = [[cell_text(value) for value in row] for row in zip(*(c.tolist() for c in columns), strict=True)]
        told = replace(reading, header=True) if names else reading
        return from_cells(path, [names, *rows] if names else rows, told, wanted, [])
    return ColumnTable.of(path, names, columns, reading)


def _columns_of(path: Path, arrays: Mapping[str, ColumnValues]) -> tuple[list[str], list[ColumnValues]]:
    """One table; or a matrix of features and a vector of responses; or a vector for each column."""
    ranked = sorted(arrays.items(), key=lambda item: -item[1].ndim)
    ranks = [array.ndim for _, array in ranked]
    first = ranked[0][1] if ranked else None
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
