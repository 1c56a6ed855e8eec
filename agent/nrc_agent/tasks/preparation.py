"""The task that centres a table's columns, so that dates, years and other large offsets cost no accuracy."""

from nrc_agent.aggregation.queries.column_sums import SumColumns, split_column_sums
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Tally


def centre(cost: Cost) -> Task[tuple[Centring, Tally]]:
    """The means of all agents' columns, and the count of their rows. `cost` is that of any one agent."""
    sums, tally = split_column_sums((yield SumColumns()))
    return Centring(cost.means(sums), cost.blocks), tally
