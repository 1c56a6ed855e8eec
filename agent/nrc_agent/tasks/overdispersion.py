"""The task that warns of counts which vary more than a Poisson model allows, so that its errors are too small.

The size of the excess is Pearson's χ² over its degrees of freedom. Whether chance can explain it is decided by the
score test of Dean and Lawless, "Tests for detecting overdispersion in Poisson regression models", which also holds for
rare events.
"""

from math import sqrt

from nrc_agent.aggregation.queries.dispersion import SumDispersion
from nrc_agent.common.arrays import Array
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.task import Task

_NOTABLE_DISPERSION = 1.25  # the errors are then a tenth too small
_BEYOND_CHANCE = 3.0  # standard deviations of the score


def check_dispersion(context: TaskContext, point: Array) -> Task[None]:
    """`point` is x*, centred."""
    query = SumDispersion(point)
    if not (context.tally and query.is_for(context.cost)):
        return
    pearson, excess, squared_means = yield query
    dispersion = pearson / max(context.tally.weight - len(point), 1.0)
    if dispersion > _NOTABLE_DISPERSION and excess > _BEYOND_CHANCE * sqrt(2 * squared_means):
        context.warnings.append(
            f"the counts are overdispersed: they vary {dispersion:.2g} times as much as a Poisson model allows, so the "
            'standard errors are too small. Set cost.errors = "robust"'
        )
