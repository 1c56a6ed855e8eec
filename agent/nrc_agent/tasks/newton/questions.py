"""What the search asks of every agent, and how each works out its term of the sum."""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec import Struct

from nrc_agent import limits
from nrc_agent.arrays import Array, pack, triangle_size, unpack
from nrc_agent.constraints.private import AugmentedLagrangian, Multipliers, MultiplierUpdate, OwnConstraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.errors import NotFinite, OutsideDomain

PROBE = "probe"  # at a point: the value, the gradient, their sizes, and the Hessian or its diagonal
VALUES = "values"  # at each of several points
PRODUCT = "product"  # the Hessian at the last probe, times a vector
RECEDE = "recede"  # far out along a direction: how many rows' losses rise, and how many fall
BLOCK = "block"  # as PROBE with the whole Hessian, for some entries only. They follow the point
TIGHTEN = "tighten"  # for private constraints: a Tightening, answered with how far they are off
VIOLATIONS = "violations"  # at the user's x: how many private constraints do not hold
MOST_POINTS = 40


class Ask(NamedTuple):
    kind: str
    vector: Array


T = TypeVar("T")
Asking = Generator[Ask, Array, T]  # it yields a question, is sent the sum of the answers, and in the end returns a T


class Probe(Struct, frozen=True):
    """The sum of the costs at one point."""

    point: Array
    value: float
    value_size: float  # the sum of the terms' absolute values, from which rounding is judged
    gradient: Array
    gradient_size: Array
    curvature: Array  # the Hessian, or its diagonal

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value_size + self.gradient_size.sum()) and np.isfinite(self.curvature).all())

    @property
    def diagonal(self) -> Array:
        return self.curvature.diagonal() if self.curvature.ndim == 2 else self.curvature


def probe_size(n: int, dense: bool) -> int:
    return 2 + 2 * n + (triangle_size(n) if dense else n)


def probe(point: Array, dense: bool) -> Asking[Probe]:
    total, n = (yield Ask(PROBE, point)), len(point)
    gradient, size, curvature = np.split(total[2:], [n, 2 * n])
    return Probe(point, float(total[0]), float(total[1]), gradient, size, unpack(curvature, n) if dense else curvature)


def values(points: Array) -> Asking[Array]:
    """For a point in each row. Outside the domain a value is infinite."""
    total = yield Ask(VALUES, points.ravel())
    return np.where(np.isfinite(total), total, np.inf)


class Respondent:
    """One agent's side. `point` is that of the last probe, and `augmented` is its cost if it has constraints."""

    def __init__(self, cost: Cost, n: int, dense: bool, own: OwnConstraints | None = None) -> None:
        self.cost, self._uncentred, self._n, self._dense, self._own = cost, cost, n, dense, own
        self.point: Array | None = None
        self.augmented: AugmentedLagrangian | None = None
        self.weight = 1.0  # of its cost; 0 while the agents look for any feasible point
        self.centre(np.zeros(0))

    def centre(self, means: Array, multipliers: Multipliers | None = None) -> None:
        self.cost = self._uncentred.centred(means) if len(means) else self._uncentred
        if self._own:
            self.cost = self.augmented = AugmentedLagrangian(
                self.cost, self._own, Centring(means, self.cost.blocks), multipliers
            )

    def understands(self, ask: Ask) -> bool:
        count, rest = divmod(len(ask.vector), self._n)
        if ask.kind == VALUES:
            return not rest and 0 < count <= MOST_POINTS
        if ask.kind == TIGHTEN:
            return len(ask.vector) == 2 * self._n + 3
        if ask.kind == BLOCK:
            entries = ask.vector[self._n :]
            return 0 < len(entries) <= limits.FULL_HESSIAN_DIMENSION and bool(np.isin(entries, range(self._n)).all())
        known = ask.kind in (PROBE, RECEDE, VIOLATIONS) or (ask.kind == PRODUCT and self.point is not None)
        return known and (count, rest) == (1, 0)

    def answer_size(self, ask: Ask) -> int:
        sizes = {PROBE: probe_size(self._n, self._dense), PRODUCT: self._n, RECEDE: 2, TIGHTEN: 1, VIOLATIONS: 1}
        sizes[BLOCK] = probe_size(len(ask.vector) - self._n, dense=True)
        return sizes.get(ask.kind, len(ask.vector) // self._n)

    def answer(self, ask: Ask) -> Array:
        """All NaN where the cost is not defined."""
        if ask.kind == TIGHTEN:
            order = MultiplierUpdate.unpacked(ask.vector)
            self.weight = order.cost_weight
            return np.array([self.augmented.update_multipliers(order) if self.augmented else 0.0])
        if ask.kind == VIOLATIONS:
            if not (self.augmented and self._own):
                return np.zeros(1)
            self.augmented.state.violated = self._own.violated(ask.vector)
            return np.array([len(self.augmented.state.violated)], dtype=float)
        if not (self.weight or self.augmented):
            return np.zeros(self.answer_size(ask))
        if ask.kind == VALUES:
            return np.array([self.cost.trial_value(point) for point in ask.vector.reshape(-1, self._n)])
        if ask.kind == RECEDE:
            return np.array(self.cost.recede(ask.vector), dtype=float)
        try:
            if ask.kind == PRODUCT:
                assert self.point is not None
                return self.cost.product(self.point, ask.vector)
            self.point = point = ask.vector[: self._n]
            value = self.cost.value(point)
            if ask.kind == BLOCK:
                gradient, curvature = self.cost.block(point, ask.vector[self._n :].astype(np.intp))
            else:
                gradient, curvature = self.cost.newton(point) if self._dense else self.cost.jacobi(point)
        except (NotFinite, OutsideDomain):
            return np.full(self.answer_size(ask), np.nan)
        curvature = pack(curvature) if curvature.ndim == 2 else curvature
        return np.concatenate(((value, abs(value)), gradient, np.abs(gradient), curvature))
