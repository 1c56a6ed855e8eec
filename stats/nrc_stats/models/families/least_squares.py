"""Linear regression: kind = "least-squares"."""

from dataclasses import dataclass
from math import inf, log, nan, pi

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.row_cost import ResidualCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema, Tally
from nrc_stats.models.family import Likelihood, LinearFamily
from nrc_stats.models.inference.facts import family_of


class LeastSquaresCost(ResidualCost):
    """(y - t)²."""

    def loss(self, t: Array) -> Array:
        return np.square(t - self.response)

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        return 2.0 * (t - self.response), np.full(len(t), 2.0)

    def majorant(self, t: Array) -> Array:
        return np.full(len(t), 2.0)

    def tally(self) -> Tally:
        """With sampling weights the likelihood is that of weighted least squares, in which they are precisions."""
        family = family_of(self)
        if self.weights is None or not (family and family.is_robust):
            return super().tally()
        return replace(super().tally(), constant=float(np.log(self.weights).sum()) / 2)


@dataclass(frozen=True)
class LeastSquares(LinearFamily):
    def cost(self, rows: Rows, schema: Schema) -> LeastSquaresCost:
        return LeastSquaresCost(rows, self.gamma, self.has_intercept)

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        count = tally.rows if self.is_robust else tally.weight
        freedom = count - n
        value = tally.constant - count / 2 * (log(2 * pi * loss / count) + 1) if loss > 0 and freedom > 0 else inf
        return Likelihood(value, loss, 2 * loss / freedom if freedom > 0 else nan, freedom)  # the Hessian is 2AᵀA
