"""Whether a centred direction is one of recession: how many rows' losses rise along it, and how many fall for ever."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array


class CountReceding(Query, frozen=True):
    kind = "recede"

    direction: Vector

    def term(self, oracle: LocalOracle) -> Array:
        return np.array(oracle.centred_cost.recede(self.direction), dtype=float)
