"""The sums from which a table's columns are centred, its rows are counted, and its data are checked."""

from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import astuple

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_protocol.control import Tally


class SumColumns(Query, frozen=True):
    kind = "columns"

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.cost
        return np.concatenate((astuple(cost.tally()), cost.checks.term() if cost.checks else [], cost.column_sums()))


class ColumnSums(NamedTuple):
    tally: Tally
    checks: Array
    columns: Array

    @classmethod
    def from_total(cls, total: Array, cost: Cost) -> Self:
        """`cost` is that of any one agent."""
        sizes = [len(Tally.__struct_fields__), cost.checks.size if cost.checks else 0]
        counts, checks, columns = np.split(total, np.cumsum(sizes))
        return cls(Tally(*counts.tolist()), checks, columns)
