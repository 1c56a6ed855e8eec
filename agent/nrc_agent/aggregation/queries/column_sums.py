"""The sums from which a table's columns are centred, and its rows are counted."""

import numpy as np
from msgspec.structs import astuple

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.arrays import Array
from nrc_protocol.control import Tally


class SumColumns(Query, frozen=True):
    kind = "columns"

    def term(self, oracle: LocalOracle) -> Array:
        return np.append(oracle.cost.column_sums(), astuple(oracle.cost.tally()))


def split_column_sums(total: Array) -> tuple[Array, Tally]:
    sums, counts = np.split(total, [-len(Tally.__struct_fields__)])
    return sums, Tally(*counts.tolist())
