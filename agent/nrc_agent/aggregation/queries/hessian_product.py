"""The summed Hessian times a vector, at the point of the last evaluation that gave only its diagonal."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.evaluation import LastPoint
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import NotFinite, OutsideDomain


class MultiplyByHessian(Query, frozen=True):
    kind = "product"

    vector: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.recall(LastPoint) is not None

    def term(self, oracle: LocalOracle) -> Array:
        last = oracle.recall(LastPoint)
        assert last
        try:
            return oracle.centred_cost.product(last.point, self.vector)
        except (NotFinite, OutsideDomain):
            return np.full(oracle.n, np.nan)
