"""How many private constraints do not hold at the user's x. Each owner judges its own, in the user's units."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.arrays import Array


class Violated(Struct):
    """The names of an agent's own constraints that did not hold when it last looked."""

    names: list[str]


class CountViolations(Query, frozen=True):
    kind = "violations"

    x: Vector

    def term(self, oracle: LocalOracle) -> Array:
        own = oracle.constraints
        names = own.named(own.violated(self.x)) if own else []
        oracle.keep(Violated(names))
        return np.array([len(names)], dtype=float)
