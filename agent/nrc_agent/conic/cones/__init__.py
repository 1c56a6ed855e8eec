"""The cones. base.py says what one is, and product.py puts several together."""

from collections.abc import Mapping

from nrc_agent.conic.cones.base import Sizes, UsersCone
from nrc_agent.conic.cones.exponential import Exponential
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.power import Power
from nrc_agent.conic.cones.second_order import SecondOrder
from nrc_agent.conic.cones.semidefinite import Semidefinite
from nrc_agent.conic.cones.zero import Zero

# CVXPY puts the rows of a compiled problem in this order.
CONES: tuple[type[UsersCone], ...] = (Zero, Nonnegative, SecondOrder, Semidefinite, Exponential, Power)


def cones_of(sizes: Mapping[str, Sizes]) -> list[UsersCone]:
    """Returns the cones of a compiled problem, in the order of their rows."""
    return [cone for kind in CONES if kind.key in sizes for cone in kind.of(sizes[kind.key])]
