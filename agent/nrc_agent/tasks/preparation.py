"""The task with which every run on tables begins.

Its first pass counts the rows and centres the columns, so that dates, years and other large offsets cost no accuracy.
Where each site has read its own file, that pass also has the sums that check the data, and in a second the sites
compare their columns with the totals.
"""

from nrc_agent.aggregation.queries.column_sums import ColumnSums, SumColumns
from nrc_agent.aggregation.queries.compare_columns import CompareColumns
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.task import Task


def prepare(context: TaskContext) -> Task[None]:
    cost = context.cost
    totals = ColumnSums.from_total((yield SumColumns()), cost)
    context.centring = Centring(cost.means(totals.columns), cost.blocks)
    context.tally = totals.tally
    if not cost.checks:
        return
    context.warnings = cost.checks.warnings(totals.checks)
    if cost.checks.agreed.columns and context.members > 1:
        yield CompareColumns(cost.checks.pooled_moments(totals.checks))
