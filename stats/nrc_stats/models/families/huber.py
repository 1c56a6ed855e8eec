"""Regression that forgives outliers: kind = "huber"."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.costs.rows.huber import HuberCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema
from nrc_stats.models.family import LinearFamily


@dataclass(frozen=True)
class Huber(LinearFamily):
    beta: float = 50.0

    has_standard_errors: ClassVar[bool] = False

    def check(self) -> None:
        super().check()
        self.require("beta", self.beta > 0, "above 0")

    def cost(self, rows: Rows, schema: Schema) -> HuberCost:
        return HuberCost(rows, self.gamma, self.beta, self.has_intercept)
