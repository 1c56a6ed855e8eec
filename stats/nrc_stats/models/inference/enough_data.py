"""Refuses a model with too few rows or clusters. Under masks only the root learns how many there are."""

from nrc_agent.common.errors import PublicInputError, quoted
from nrc_agent.tasks.context import TaskContext
from nrc_stats.models.family import DataFamily

_FEW_COEFFICIENTS = 1_000  # with no more, a fit soon finds out itself which of them are not determined


def check_enough_rows(context: TaskContext, n: int) -> None:
    """After centring. A penalty or a constraint can determine what the rows do not."""
    if not context.tally or context.cost.penalised or context.region or context.has_private_constraints:
        return
    rows = context.tally.rows
    if n > max(rows * context.cost.blocks, _FEW_COEFFICIENTS):
        raise PublicInputError(
            f"the formula gives {n:,} coefficients, which the {rows:,.0f} rows of all sites cannot determine. "
            "Use fewer interactions, or add a penalty: set cost.gamma above 0."
        )


def check_enough_clusters(context: TaskContext, family: DataFamily) -> None:
    """The scores sum to 0 at x*, so those of one cluster would give errors of 0."""
    if context.tally and context.tally.clusters == 1:
        raise PublicInputError(
            f"all rows in use have the same {quoted(family.cluster)}, and a single cluster "
            'gives no standard errors. Name another column, or use errors="robust" with no cluster.'
        )
