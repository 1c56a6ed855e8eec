"""The sum of the costs at one centred point, with its gradient and its Hessian."""

from collections.abc import Callable
from typing import Self

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import ROUNDING, Array, pack, triangle_size, unpack
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.base import Cost

_ROUNDINGS_IN_A_VALUE = 16  # a cost takes several operations for each of its terms, and each may round


class Evaluation(Struct, frozen=True):
    """A size is the sum of the absolute terms, of rows or else of agents. Rounding is judged from it."""

    point: Array
    value: float
    value_size: float
    gradient: Array
    gradient_size: Array
    hessian: Array  # the matrix, or its diagonal

    @classmethod
    def from_total(cls, point: Array, total: Array, full_hessian: bool) -> Self:
        n = len(point)
        gradient, gradient_size, hessian = np.split(total[2:], [n, 2 * n])
        if full_hessian:
            hessian = unpack(hessian, n)
        return cls(point, float(total[0]), float(total[1]), gradient, gradient_size, hessian)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value_size + self.gradient_size.sum()) and np.isfinite(self.hessian).all())

    @property
    def diagonal(self) -> Array:
        return self.hessian.diagonal() if self.hessian.ndim == 2 else self.hessian

    @property
    def value_rounding(self) -> float:
        """How far the value may be off, by the rounding of its terms and of the point itself."""
        from_point = float(np.abs(self.gradient) @ np.abs(self.point))
        return _ROUNDINGS_IN_A_VALUE * ROUNDING * (self.value_size + from_point)


def evaluation_size(n: int, full_hessian: bool) -> int:
    return 2 + 2 * n + (triangle_size(n) if full_hessian else n)


class LastPoint(Struct):
    """Where the Hessian's diagonal was last asked for. Products with the Hessian are taken there."""

    point: Array


class Evaluate(Query, frozen=True):
    kind = "probe"

    point: Vector
    full_hessian: bool  # otherwise its diagonal

    def is_valid(self, oracle: LocalOracle) -> bool:
        return not self.full_hessian or oracle.n <= limits.FULL_HESSIAN_DIMENSION

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        if not self.full_hessian:
            oracle.keep(LastPoint(self.point))
        derivatives = cost.newton if self.full_hessian else cost.jacobi
        return _term(cost, self.point, derivatives, slice(None), evaluation_size(oracle.n, self.full_hessian))


class EvaluateBlock(Query, frozen=True):
    """The same with the full Hessian, for some entries of x only."""

    kind = "block"

    point: Vector
    entries: list[int]

    def is_valid(self, oracle: LocalOracle) -> bool:
        in_range = all(0 <= entry < oracle.n for entry in self.entries)
        return in_range and 0 < len(self.entries) <= limits.FULL_HESSIAN_DIMENSION

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        entries = np.array(self.entries, dtype=np.intp)
        size = evaluation_size(len(entries), full_hessian=True)
        return _term(cost, self.point, lambda point: cost.block(point, entries), entries, size)


def _term(
    cost: Cost, point: Array, derivatives: Callable[[Array], tuple[Array, Array]], entries: Indices | slice, size: int
) -> Array:
    """All NaN where the cost is not defined."""
    try:
        value = cost.value(point)
        gradient, hessian = derivatives(point)
    except (NotFinite, OutsideDomain):
        return np.full(size, np.nan)
    packed = pack(hessian) if hessian.ndim == 2 else hessian
    gradient_size = cost.gradient_size(point)[entries] if cost.has_table else np.abs(gradient)
    return np.concatenate(((value, abs(value)), gradient, gradient_size, packed))
