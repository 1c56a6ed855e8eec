"""Logistic regression: kind = "logistic"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.logistic import LogisticCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema, Tally
from nrc_stats.models.families.two_classes import TwoClassFamily
from nrc_stats.models.family import Likelihood


@dataclass(frozen=True)
class Logistic(TwoClassFamily):
    title: ClassVar[str] = "logistic"
    ratio: ClassVar[str] = "odds ratio"
    endless_fit: ClassVar[str] = "the classes are separable, wholly or for some of the rows"

    def cost(self, rows: Rows, schema: Schema) -> LogisticCost:
        return LogisticCost(rows, self.gamma, self.has_intercept)

    def mean(self, t: Array) -> Array:
        return np.exp(-np.logaddexp(0.0, -t))

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        return Likelihood(-loss, 2 * loss)
