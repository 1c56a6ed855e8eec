"""Stata's .dta files, through pandas."""

import io
import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.column_table import ColumnTable
from nrc_stats.tables.dates import SECONDS_A_DAY, Calendar, counted_from, in_months
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table

_FIRST_DAY = date(1960, 1, 1)
_WEEKS_A_YEAR = 52  # Stata's last week of a year takes the days that are left over.


def _in_weeks(counts: Array) -> Array:
    years, weeks = np.divmod(counts, _WEEKS_A_YEAR)
    return np.asarray(in_months(_FIRST_DAY.year, 12)(years) + 7 * weeks)


# By the letter after %t. %tC also counts leap seconds, which add up to under half a minute. %ty stays a number.
_CALENDARS: dict[str, Calendar] = {
    "c": counted_from(_FIRST_DAY, 1000 * SECONDS_A_DAY),
    "C": counted_from(_FIRST_DAY, 1000 * SECONDS_A_DAY),
    "d": counted_from(_FIRST_DAY),
    "w": _in_weeks,
    "m": in_months(_FIRST_DAY.year, 1),
    "q": in_months(_FIRST_DAY.year, 3),
    "h": in_months(_FIRST_DAY.year, 6),
}


def _calendar(display_format: str) -> Calendar | None:
    """Old files have %d for %td."""
    found = re.match(r"%-?(?:t(.)|(d))", display_format)
    return _CALENDARS.get(found[1] or found[2]) if found else None


def read_stata(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """As in Stata's own models, a labelled value counts as its number."""
    import pandas

    with parsing(path, "Stata"):
        data = io.BytesIO(read_bytes(path, limits.DATA_BYTES))
        with pandas.read_stata(data, convert_categoricals=False, convert_dates=False, iterator=True) as reader:
            frame = reader.read()
            label_sets = reader.value_labels()
            # pandas has no public way to say which column uses which set. It names its own sets after their columns.
            set_of = dict(zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True))
            format_of = dict(zip(frame.columns, reader._fmtlist, strict=True))  # Nor has it one to give the formats.
    # pandas writes its index as a first column of that name.
    indexed = reading.index is None and frame.shape[1] > 1 and frame.columns[0] == "index"
    frame = frame.iloc[:, 1:] if indexed and "index" not in wanted else frame
    names = list(frame.columns)
    columns = [np.asarray(column) for _, column in frame.items()]

    def stored(at: int) -> Stored:
        labels = {float(code): label.strip() for code, label in label_sets.get(set_of[names[at]], {}).items()}
        is_text = columns[at].dtype.kind not in "biuf"
        return Stored(labels=labels, is_text=is_text, calendar=None if is_text else _calendar(format_of[names[at]]))

    table = ColumnTable(path, names, frame.shape, columns.__getitem__, reading, stored)
    if indexed and "index" not in wanted:
        table.notes.append("the first column is an index, and is left out")
    return table
