"""The paper's cost for classification."""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.row_cost import RowCost

_MANY_ROWS = 1_000  # from which several vectorised passes are quicker than one of logaddexp


class LogisticCost(RowCost):
    """log(1 + exp(-y t)), with y = ±1."""

    def loss(self, t: Array) -> Array:
        against = -self.response * t
        if len(against) < _MANY_ROWS:
            return np.logaddexp(0.0, against)
        return np.asarray(np.maximum(against, 0.0) + np.log1p(np.exp(-np.abs(against))))

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        against = -self.response
        odds = np.exp(np.minimum(against * t, 700.0))
        total = odds + 1.0
        first = odds / total
        return against * first, first / total

    def falling_side(self) -> Array:
        return self.response

    def majorant(self, t: Array) -> Array:
        size = np.maximum(np.abs(t), 1e-6)
        return np.asarray(np.tanh(size / 2) / (2 * size))
