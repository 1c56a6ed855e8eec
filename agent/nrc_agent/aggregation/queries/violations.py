"""How many private constraints do not hold at the user's x. Each owner judges its own, in the user's units."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array


class Violated(Struct):
    """The names of an agent's own constraints that did not hold when it last looked."""

    names: list[str]


def count_violations(oracle: LocalOracle, x: Array) -> int:
    own = oracle.constraints
    names = own.named(own.violated(x)) if own else []
    oracle.keep(Violated(names))
    return len(names)


class CountViolations(Query, frozen=True):
    kind = "violations"

    x: Vector

    def term(self, oracle: LocalOracle) -> Array:
        return np.array([count_violations(oracle, self.x)], dtype=float)
