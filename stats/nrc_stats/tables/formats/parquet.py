"""Parquet files, through pyarrow. Only the columns in use are read."""

import io
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.cells import EXACT_INTEGERS, cell_text, show_label
from nrc_stats.tables.column_table import ColumnTable, ColumnValues
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells


def read_parquet(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    from pyarrow import parquet, types

    with parsing(path, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(read_bytes(path, limits.DATA_BYTES)))
        of_pandas = file.schema_arrow.pandas_metadata or {}
        index = of_pandas.get("index_columns", [])
        # Parquet keeps categories only where they are text. Of the others, pandas notes that they were categories.
        noted = (one for one in of_pandas.get("columns", ()) if one["pandas_type"] == "categorical")
        categorical = {one["field_name"] for one in noted}
    names = [name for name in file.schema_arrow.names if name not in index or reading.index is False]
    check_cells(path, file.metadata.num_rows, 1)

    @cache
    def read(at: int) -> tuple[ColumnValues, Stored]:
        with parsing(path, "Parquet"):
            values = file.read([names[at]], use_threads=False).column(names[:at].count(names[at]))
            if types.is_integer(values.type) or types.is_floating(values.type) or types.is_boolean(values.type):
                numbers = np.asarray(values.cast("float64", safe=False).to_numpy())
                if types.is_integer(values.type) and (np.abs(numbers) >= EXACT_INTEGERS).any():
                    return np.fromiter(values.to_pylist(), dtype=object), Stored()
                if names[at] not in categorical:
                    return numbers, Stored()
                return numbers, Stored(categories=[show_label(number) for number in np.unique(numbers).tolist()])
            cells = np.fromiter(values.to_pylist(), dtype=object)
            if not types.is_dictionary(values.type):
                return cells, Stored(is_text=types.is_string(values.type) or types.is_large_string(values.type))
            in_order = (cell_text(value) for chunk in values.chunks for value in chunk.dictionary.to_pylist())
            return cells, Stored(categories=list(dict.fromkeys(in_order)), is_text=True, is_ordered=values.type.ordered)

    shape = (file.metadata.num_rows, len(names))
    table = ColumnTable(path, names, shape, lambda at: read(at)[0], reading, lambda at: read(at)[1])
    if len(names) < len(file.schema_arrow.names):
        table.notes.append("pandas' index is left out")
    return table
