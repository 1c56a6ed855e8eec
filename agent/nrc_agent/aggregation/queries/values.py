"""The sum of the costs at several centred points, so that one pass can compare many steps."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vectors
from nrc_agent.common.arrays import Array

MOST_POINTS = 40  # it bounds the size of a message; the line search asks for 37


class SumValues(Query, frozen=True):
    kind = "values"

    points: Vectors

    def is_valid(self, oracle: LocalOracle) -> bool:
        return 0 < len(self.points) <= MOST_POINTS

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        return np.array([cost.trial_value(point) for point in self.points])
