"""Private constraints as terms of their owner's cost.

With a multiplier μ and a penalty parameter ρ, the constraint c(x) ≤ 0 adds (max(0, μ + ρc)² - μ²)/2ρ.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from nrc_agent.arrays import Array, norm
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring

_BAND = 1e-9  # of the size of x. A constraint this near its bound is said to bind


class Multipliers(Struct):
    values: Array
    penalty: Array
    band: Array
    cost_weight: float  # 0 while the agents look for any feasible point, and `values` then rest

    @classmethod
    def zeros(cls, count: int, cost_weight: float = 1.0) -> Self:
        return cls(np.zeros(count), np.zeros(count), np.zeros(count), cost_weight)


class OuterStep(NamedTuple):
    multipliers: Multipliers
    violated: list[str]
    squared_distance: float  # in the metric, by which the constraints are off: violated, or slack and pushed


class AugmentedLagrangian(Cost):
    """An agent's cost with its own constraints, as a function of the centred point."""

    def __init__(self, cost: Cost, own: OwnConstraints, centring: Centring, state: Multipliers | None) -> None:
        self._cost, self._own, self._centring = cost, own, centring
        self.state = state or Multipliers.zeros(len(own.names))

    def _centred(self, hessian: Array) -> Array:
        return self._centring.slope_from_user(self._centring.slope_from_user(hessian).T)

    def _pushes(self, values: Array) -> tuple[Array, Array]:
        """μ + ρc where it counts, and the μ in force."""
        resting = self.state.cost_weight * self.state.values
        pushes = resting + self.state.penalty * values
        return np.where(self._own.equal, pushes, np.maximum(pushes, 0.0)), resting

    def value(self, x: Array) -> float:
        own = self._cost.value(x) if self.state.cost_weight else 0.0
        if not self.state.penalty.any():
            return own
        values = self._own.values(self._centring.to_user(x))
        pushes, resting = self._pushes(values)
        terms = np.where(pushes == 0, -resting * (resting / self.state.penalty), (resting + pushes) * values)
        return own + float(terms.sum()) / 2

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, hessian = self._cost.newton(x) if self.state.cost_weight else (0 * x, np.zeros((len(x), len(x))))
        if not self.state.penalty.any():
            return gradient, hessian
        at = self._centring.to_user(x)
        values, slopes = self._own.values(at), self._centring.slope_from_user(self._own.jacobian(at).T)
        pushes = self._pushes(values)[0]
        felt = self._own.equal | (pushes > 0)
        bends = (slopes * felt * self.state.penalty) @ slopes.T + self._centred(self._own.hessian(at, pushes))
        return gradient + slopes @ pushes, hessian + bends

    def recede(self, direction: Array) -> tuple[int, int]:
        return 1, 0  # its constraints may stand in the way

    def outer_step(self, point: Array, metric: Array, penalty: float, update: bool, cost_weight: float) -> OuterStep:
        own, state, at = self._own, self.state, self._centring.to_user(point)
        values, slopes = own.values(at), self._centring.slope_from_user(own.jacobian(at).T)
        sizes = np.square(slopes).T @ (1 / metric)
        for place, unit in enumerate(np.eye(len(values))):  # at the centre of a ball the slope is 0
            sizes[place] += abs(values[place]) * np.abs(self._centred(own.hessian(at, unit)).diagonal()) @ (1 / metric)
        sizes = np.where(sizes > 1e-290, sizes, 1.0)
        pushes, resting = self._pushes(values)
        off = np.where((pushes == 0) & ~own.equal, resting / np.maximum(state.penalty, 1e-300), np.abs(values))
        band = _BAND * norm(np.sqrt(metric) * point) * np.sqrt(sizes)
        violated = np.flatnonzero(np.where(own.equal, np.abs(values), values) > band).tolist()
        multipliers = Multipliers(pushes if update else state.values, penalty / sizes, band, cost_weight)
        return OuterStep(multipliers, own.named(violated), float(np.square(off) @ (1 / sizes)))

    def binding(self, x: Array) -> list[str]:
        near = np.abs(self._own.values(x)) <= 10 * self.state.band
        return self._own.named(np.flatnonzero(near | (self.state.values != 0)).tolist())


class NoCost(Cost):
    """What an agent with no constraints minimises while the others look for a feasible point."""

    def value(self, x: Array) -> float:
        return 0.0

    def newton(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(len(x)), np.zeros((len(x), len(x)))
