"""The task with which every run on tables begins.

Its first pass counts the rows and centres the columns, so that dates, years and other large offsets cost no accuracy.
Where each site has read its own file, that pass also has the sums that check the data, and in a second the sites
compare their columns with the totals.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.extension import extension_of
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Flag, Tally
from nrc_stats.models.inference.facts import checks_in


class SumColumns(Query, frozen=True):
    """The sums from which a table's columns are centred, its rows are counted, and its data are checked."""

    kind = "columns"

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.cost
        checks = checks_in(cost)
        return np.concatenate((astuple(cost.tally()), checks.term() if checks else [], cost.column_sums()))


class ColumnSums(NamedTuple):
    tally: Tally
    checks: Array
    columns: Array

    @classmethod
    def from_total(cls, total: Array, cost: Cost) -> Self:
        """`cost` is that of any one agent."""
        sizes = [len(Tally.__struct_fields__), extension_of(cost).further_sums]
        counts, checks, columns = np.split(total, np.cumsum(sizes))
        return cls(Tally(*counts.tolist()), checks, columns)


class OwnFlags(Struct):
    flags: list[Flag]


class CompareColumns(Query, frozen=True):
    """Each site compares its columns with the pooled ones. It keeps what it finds, and answers with no numbers."""

    kind = "compare"
    is_preparatory = True

    pooled_moments: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        checks = checks_in(oracle.cost)
        return checks is not None and self.pooled_moments.shape == checks.shape_of_moments

    def term(self, oracle: LocalOracle) -> Array:
        checks = checks_in(oracle.cost)
        assert checks
        oracle.keep(OwnFlags(checks.flags(self.pooled_moments)))
        return np.zeros(0)


def prepare(context: TaskContext) -> Task[None]:
    cost = context.cost
    totals = ColumnSums.from_total((yield SumColumns()), cost)
    context.centring = Centring(cost.means(totals.columns), cost.blocks)
    context.tally = totals.tally
    checks = checks_in(cost)
    if not checks:
        return
    context.warnings = checks.warnings(totals.checks)
    if checks.agreed.columns and context.members > 1:
        yield CompareColumns(checks.pooled_moments(totals.checks))
