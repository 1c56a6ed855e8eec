"""The paper's cost for regression, which forgives outliers."""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.row_cost import ResidualCost
from nrc_agent.costs.share import Rows


class HuberCost(ResidualCost):
    """(y - t)² / (|y - t| + β): a quadratic near 0, and a straight line far from it."""

    is_likelihood = False

    def __init__(self, rows: Rows, gamma: float, beta: float, intercept: bool = True) -> None:
        super().__init__(rows, gamma, intercept)
        self.beta = beta

    def loss(self, t: Array) -> Array:
        size = np.abs(t - self.response)
        return size * (size / (size + self.beta))

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        residual = t - self.response
        total = np.abs(residual) + self.beta
        share = self.beta / total
        return residual / total * (1.0 + share), 2.0 * share * share / total

    def majorant(self, t: Array) -> Array:
        total = np.abs(t - self.response) + self.beta
        return (1.0 + self.beta / total) / total
