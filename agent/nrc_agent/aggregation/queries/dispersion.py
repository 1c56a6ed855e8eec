"""The sums that show whether counts vary more than their model allows."""

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.poisson import PoissonCost


class SumDispersion(Query, frozen=True):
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
