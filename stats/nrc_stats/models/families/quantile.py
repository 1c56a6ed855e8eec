"""Quantile regression (Koenker and Bassett, "Regression quantiles"): kind = "quantile"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.kinked import KinkedCost, Kinks
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema
from nrc_stats.models.family import LinearFamily


class QuantileCost(KinkedCost):
    """q (y - t) where y is above t, and (1 - q) (t - y) where it is below."""

    def __init__(self, rows: Rows, gamma: float, quantile: float, intercept: bool) -> None:
        super().__init__(rows, gamma, intercept)
        self._quantile = quantile

    def kinks(self) -> Kinks:
        return Kinks(np.ones(self.rows), -self.response, -self._quantile)

    def level_sums(self) -> Array:
        return np.array([(self.response - (0.0 if self.offset is None else self.offset)).sum(), self.rows])

    def level(self, sums: Array) -> float:
        return float(sums[0] / max(sums[1], 1))


@dataclass(frozen=True)
class Quantile(LinearFamily):
    quantile: float = 0.5

    is_conic: ClassVar[bool] = True
    has_standard_errors: ClassVar[bool] = False

    def check(self) -> None:
        super().check()
        self.require("quantile", 0 < self.quantile < 1, "above 0 and below 1")

    def cost(self, rows: Rows, schema: Schema) -> QuantileCost:
        return QuantileCost(rows, self.gamma, self.quantile, self.has_intercept)
