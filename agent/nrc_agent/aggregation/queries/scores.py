"""The sums over the rows' scores at x*, from which robust errors follow. A score is a row's term of the gradient."""

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, pack
from nrc_agent.costs.rows.table_cost import TableCost


class SumScoreProducts(Query, frozen=True):
    """Σ ssᵀ at a centred point, over the rows' scores or the clusters'."""

    kind = "scores"

    point: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        cost = oracle.cost
        return bool(cost.family and cost.family.is_robust) and oracle.n <= limits.FULL_HESSIAN_DIMENSION

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        assert isinstance(cost, TableCost)
        return pack(cost.score_products(self.point))
