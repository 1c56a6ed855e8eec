"""Tables that come from Python. They reach the agents, and the readers, as Parquet files."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from nrc_agent.common.errors import InputError
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.cells import EXACT_INTEGERS, cell_text


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def as_frame(data: Any, what: str) -> Any:
    import pandas

    try:
        if isinstance(data, pandas.Series) or (
            isinstance(data, dict) and all(map(pandas.api.types.is_scalar, data.values()))
        ):
            return pandas.DataFrame([dict(data)])  # one row
        return data if isinstance(data, pandas.DataFrame) else pandas.DataFrame(data)
    except (ValueError, TypeError):
        raise InputError(f"{what} is a {type(data).__name__}. Pass a pandas DataFrame, or a file's path.") from None


def is_category(column: Any) -> bool:
    return bool(column.dtype == "category")


def save_frame(
    frame: Any, path: Path, used: Collection[str] | None = None, named: Collection[str] | None = None
) -> None:
    """Only its owner can read the file. It has the `named` columns, and the values of the `used` ones: by default all.

    Their names are given as `name_key` has them.
    """
    import pyarrow
    from pyarrow import parquet

    names = []
    columns = []
    for name, column in frame.items():
        key = name_key(str(name))
        if named is None or key in named:
            names.append(str(name))
            is_used = used is None or key in used
            columns.append(_stored(column) if is_used else pyarrow.nulls(len(frame), pyarrow.float64()))
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        parquet.write_table(pyarrow.table(columns, names=names), file)


def _stored(column: Any) -> Any:
    import pandas
    import pyarrow

    if is_category(column):
        categories = [cell_text(category) for category in column.cat.categories.tolist()]
        codes = column.cat.codes.to_numpy("int32")
        words = pyarrow.array(categories, pyarrow.string())
        return pyarrow.DictionaryArray.from_arrays(codes, words, mask=codes < 0, ordered=bool(column.cat.ordered))
    is_beyond_floats = pandas.api.types.is_integer_dtype(column) and (column.abs() > EXACT_INTEGERS).any()
    if (
        not is_beyond_floats
        and pandas.api.types.is_numeric_dtype(column)
        and not pandas.api.types.is_complex_dtype(column)
    ):
        return pyarrow.array(column.to_numpy(float, na_value=float("nan")))
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pyarrow.array([None if gap else cell_text(cell) for cell, gap in cells], pyarrow.string())
