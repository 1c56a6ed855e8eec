"""The task that warns of counts which vary more than a Poisson model allows, so that its errors are too small.

The size of the excess is Pearson's χ² over its degrees of freedom. Whether chance can explain it is decided by the
score test of Dean and Lawless, "Tests for detecting overdispersion in Poisson regression models", which also holds for
rare events.
"""

from math import sqrt

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.task import Task
from nrc_stats.models.families.poisson import PoissonCost

_NOTABLE_DISPERSION = 1.25  # the errors are then a tenth too small
_BEYOND_CHANCE = 3.0  # standard deviations of the score


class SumDispersion(Query, frozen=True):
    """The sums that show whether counts vary more than their model allows."""

    kind = "dispersion"

    point: Vector  # centred

    @staticmethod
    def is_for(cost: Cost) -> bool:
        return isinstance(cost, PoissonCost)

    def is_valid(self, oracle: LocalOracle) -> bool:
        return self.is_for(oracle.cost)

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        assert isinstance(cost, PoissonCost)
        return cost.dispersion_sums(self.point)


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
