"""Stata's .dta files, through pandas."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.column_table import ColumnTable
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table


def read_stata(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """As in Stata's own models, a labelled value counts as its number, and a date as Stata's count of days."""
    import pandas

    with parsing(path, "Stata"):
        data = io.BytesIO(read_bytes(path, limits.DATA_BYTES))
        with pandas.read_stata(data, convert_categoricals=False, convert_dates=False, iterator=True) as reader:
            frame = reader.read()
            label_sets = reader.value_labels()
            # pandas has no public way to say which column uses which set. It names its own sets after their columns.
            set_of = dict(zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True))
    # pandas writes its index as a first column of that name.
    indexed = reading.index is None and frame.shape[1] > 1 and frame.columns[0] == "index"
    frame = frame.iloc[:, 1:] if indexed and "index" not in wanted else frame
    names = list(frame.columns)
    columns = [np.asarray(column) for _, column in frame.items()]

    def stored(at: int) -> Stored:
        labels = {float(code): label.strip() for code, label in label_sets.get(set_of[names[at]], {}).items()}
        return Stored(labels=labels, is_text=columns[at].dtype.kind not in "biuf")

    table = ColumnTable(path, names, frame.shape, columns.__getitem__, reading, stored)
    if indexed and "index" not in wanted:
        table.notes.append("the first column is an index, and is left out")
    return table
