"""How many of the users' functions have each flaw near x. Which functions they are stays with their agents."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.blocks import private_multipliers
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box
from nrc_agent.derivatives.flaws import find_flaw
from nrc_protocol.messages import FLAWS, Flaw


class OwnFlaws(Struct):
    found: list[tuple[Flaw, str | None]]  # with the name of a constraint, or None for the cost


def own_flaws(oracle: LocalOracle, x: Array, box: Box, least_error: float) -> OwnFlaws:
    """Of the agent's cost, and of those of its constraints that bear on x."""
    functions: list[tuple[Cost, str | None]] = [(oracle.cost, None)]
    if oracle.constraints:
        functions += [(one, one.name) for one in oracle.constraints.weighted_functions(private_multipliers(oracle))]
    flaws = ((find_flaw(function, x, box, least_error), name) for function, name in functions)
    return OwnFlaws([(flaw, name) for flaw, name in flaws if flaw])


class CountFlaws(Query, frozen=True):
    kind = "flaws"

    x: Vector
    lower: Vector  # no function is evaluated outside these bounds
    upper: Vector
    least_error: float  # a gradient with a smaller relative error does not count as wrong

    def term(self, oracle: LocalOracle) -> Array:
        own = own_flaws(oracle, self.x, Box(self.lower, self.upper), self.least_error)
        oracle.keep(own)
        return np.array([sum(kind == flaw for kind, _ in own.found) for flaw in FLAWS], dtype=float)
