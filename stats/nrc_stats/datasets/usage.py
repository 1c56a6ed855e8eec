"""What a request uses of a site's file. A standing site applies its rules to this, whatever the analysis."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.where import Where
from nrc_stats.tables.table import Table


class ColumnsInUse(NamedTuple):
    """Each list has names as the file writes them."""

    names: list[str]
    in_file: list[str]
    only_clusters: list[str]  # Of these, the request needs only to know which rows have the same value.


ColumnCheck = Callable[[ColumnsInUse], None]


class Usage(NamedTuple):
    """The rows are given by their places in the `table`, which has all the file's rows."""

    table: Table
    used: Indices
    categorical: Sequence[tuple[Factor, Array]]  # Each has the used rows' places among its levels, or NaN.
    where: Where | None
    needs_whole_rows: bool  # If so, a row with a gap would not be used even without `where`.

    def cells_of(self, column: int) -> list[str | None]:
        """Returns the text of a column in all rows, with None for a gap."""
        cells: list[str | None] = self.table.whole_columns([], [column])[0].with_gaps(None).tolist()
        return cells


def rows_in_file(rows: Indices, where: Where | None) -> Indices:
    """Returns the places in the file of some of the rows that meet `where`."""
    return where.met[rows] if where else np.asarray(rows)
