"""A linear support vector machine: kind = "hinge"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.rows.kinked import KinkedCost, Kinks
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema
from nrc_stats.models.families.two_classes import TwoClassFamily
from nrc_stats.models.family import Predictions


class HingeCost(KinkedCost):
    """max(0, 1 - y t), with y = ±1."""

    def kinks(self) -> Kinks:
        return Kinks(-self.response, np.ones(self.rows), 0.0)


@dataclass(frozen=True)
class Hinge(TwoClassFamily):
    is_conic: ClassVar[bool] = True
    has_standard_errors: ClassVar[bool] = False
    title: ClassVar[str] = "hinge"

    def cost(self, rows: Rows, schema: Schema) -> HingeCost:
        return HingeCost(rows, self.gamma, self.has_intercept)

    def predict(self, t: Array, schema: Schema) -> Predictions:
        """The class, and t, which is above 0 for the positive one."""
        names = schema.class_names
        return {"prediction": [names[is_positive] for is_positive in (t[:, 0] > 0).tolist()], "score": t[:, 0]}
