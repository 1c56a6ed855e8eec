"""Constraints as an agent is told them, before the variables are known."""

from math import inf
from typing import Any

from msgspec import Struct

from nrc_agent.common.l1_weights import Weights
from nrc_agent.costs.share import Pickled

Bound = float | list[float] | dict[str, float]  # for every entry but an intercept; a vector; or by name


class Linear(Struct, frozen=True):
    """lower ≤ a · x ≤ upper."""

    name: str
    a: list[float] | dict[str, float]
    lower: float = -inf
    upper: float = inf


class Nonlinear(Struct, frozen=True):
    """lower ≤ f(x) ≤ upper, entry by entry. `functions` are f, its Jacobian and its weighted Hessian, or None."""

    name: str
    functions: Pickled | tuple[Any, ...]  # the latter where they were made in the same process
    lower: list[float]
    upper: list[float]
    uses: list[int] | None = None  # The functions take these entries of x, in this order. With None they take all.


class Constraints(Struct, frozen=True):
    l1: Weights = 0.0  # at each agent
    lower: Bound | None = None
    upper: Bound | None = None
    linear: list[Linear] = []
    any_private: bool = False  # whether some agent has a constraint that the others are not told
    own_linear: list[Linear] = []
    own_nonlinear: list[Nonlinear] = []

    @property
    def any_shared(self) -> bool:
        return self.lower is not None or self.upper is not None or bool(self.linear)

    @property
    def exist(self) -> bool:
        return bool(self.l1) or self.any_shared or self.any_private
