"""Constraints that one agent alone knows. They enter its cost through an augmented Lagrangian.

Each is written c(x) ≤ 0, or c(x) = 0. With a multiplier μ and a penalty parameter ρ it adds (max(0, μ + ρc)² - μ²)/2ρ.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.constraints.records import Constraints, Nonlinear
from nrc_agent.constraints.resolve import rows_of
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.errors import AgentError, OutsideDomain
from nrc_agent.usercode import unpickle, users_traceback
from nrc_protocol.control import Schema

_DIFFERENCE, _SECOND_DIFFERENCE = 1e-3, 1e-4  # of an entry's size
_BAND = 1e-9  # of the size of x. A constraint this near its bound is said to bind
# A constraint holds if moving each entry of x by this share of itself could mend it. That is well below any
# tolerance on x in common use, and well above the rounding of a constraint's terms.
_FEASIBILITY_TOLERANCE = 1e-8
_ZERO_ENTRY = 1e-14  # of the size of x: an entry that should be 0 may be off by the rounding of the others


class Multipliers(Struct, rename={"penalty": "stiffness"}):
    values: Array
    penalty: Array
    band: Array
    violated: list[int] = []  # at the last update
    cost_weight: float = 1.0  # 0 while the agents look for any feasible point, and `values` then rest


class MultiplierUpdate(NamedTuple):
    """The root's order: at `point`, update the multipliers or not, and take a new penalty parameter."""

    point: Array
    metric: Array  # the curvature of each entry of the point
    penalty: float  # relative to that
    update: bool
    cost_weight: float

    def packed(self) -> Array:
        return np.concatenate((self.point, self.metric, [self.penalty, self.update, self.cost_weight]))

    @classmethod
    def unpacked(cls, vector: Array) -> "MultiplierUpdate":
        point, metric = vector[:-3].reshape(2, -1)
        return cls(point, metric, float(vector[-3]), bool(vector[-2]), float(vector[-1]))


def _differences(function: Callable[[Array], Array], x: Array, share: float) -> Array:
    """The derivative by each entry of x, in the last axis. Its error is of the fourth order in the step."""
    here, columns = function(x), []
    for size, unit in zip(share * np.maximum(np.abs(x), 1e-2 * (np.abs(x).max() or 1.0)), np.eye(len(x)), strict=True):
        # Near 0 an entry's size says nothing about its scale, and so short a step would be lost in rounding.
        while size < share and (np.abs(function(x + size * unit) - here) <= 1e-2 * share * np.abs(here)).all():
            size = min(10 * size, share)
        ahead, behind, far_ahead, far_behind = (function(x + times * size * unit) for times in (1, -1, 2, -2))
        columns.append((8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * size))
    return np.stack(columns, axis=-1)


class _Function:
    """A user's constraint, with its derivatives from differences where it gives none."""

    def __init__(self, record: Nonlinear) -> None:
        self.name, self._record = record.name, record
        self._value, self._jacobian, self._hessian = unpickle(
            record.functions.data, record.functions.import_path, "constraint"
        )

    def _call(self, function: Callable[..., Any], shape: tuple[int, ...], *arguments: Array) -> Array:
        try:
            result = function(*(argument.copy() for argument in arguments))
            return np.array(result.toarray() if hasattr(result, "toarray") else result, dtype=float).reshape(shape)
        except Exception as error:
            outside = isinstance(error, ArithmeticError) or "math domain" in str(error)
            raise (OutsideDomain if outside else AgentError)(
                f"{self.name} raised an error, or returned a wrong shape:\n{users_traceback(error)}"
            ) from None

    def value(self, x: Array) -> Array:
        return self._call(self._value, (-1,), x)

    def jacobian(self, x: Array) -> Array:
        return (
            self._call(self._jacobian, (-1, len(x)), x) if self._jacobian else _differences(self.value, x, _DIFFERENCE)
        )

    def hessian(self, x: Array, weights: Array) -> Array:
        if self._hessian:
            return self._call(self._hessian, (len(x), len(x)), x, weights)
        hessian = _differences(lambda point: weights @ self.jacobian(point), x, _SECOND_DIFFERENCE)
        return (hessian + hessian.T) / 2

    def sensitivity(self, x: Array, moves: Array) -> Array:
        """How much each value changes in all, if each entry of x in turn makes its move, up or down.

        It comes from values alone, so a wrong Jacobian cannot make a violation look small.
        """
        here = self.value(x)
        total = np.zeros_like(here)
        for entry, move in enumerate(moves):
            step = move * np.eye(1, len(x), entry)[0]
            total += np.fmin(self._change(x + step, here), self._change(x - step, here))
        return np.nan_to_num(total, posinf=0.0)

    def _change(self, point: Array, values: Array) -> Array:
        try:
            return np.abs(self.value(point) - values)
        except OutsideDomain:
            return np.full_like(values, np.nan)

    def ends(self, count: int) -> tuple[Array, Array]:
        try:
            return np.broadcast_to(self._record.lower, count), np.broadcast_to(self._record.upper, count)
        except ValueError:
            raise AgentError(
                f"{self.name} returns {count} values, but has other bounds. Give one, or {count}."
            ) from None


class OwnConstraints:
    """As functions of the user's x. Each finite side of each of them is one c(x)."""

    def __init__(self, constraints: Constraints, schema: Schema, x0: Array) -> None:
        self._rows, lower, upper = rows_of(constraints.own_linear, schema)
        self._functions = [_Function(record) for record in constraints.own_nonlinear]
        self._counts, names = list[int](), [one.name for one in constraints.own_linear]
        for function in self._functions:
            self._counts.append(count := len(function.value(x0)))
            lower, upper = (np.append(old, new) for old, new in zip((lower, upper), function.ends(count), strict=True))
            names += [function.name + f"[{at}]" * (count > 1) for at in range(count)]
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & (lower < upper))
        self._which, self._sign = np.append(above, below), np.append(np.ones(len(above)), -np.ones(len(below)))
        self._end, self.equal = np.append(upper[above], lower[below]), (lower == upper)[self._which]
        self.names: list[str] = [names[at] for at in self._which]

    def values(self, x: Array) -> Array:
        whole = np.concatenate((self._rows @ x, *(function.value(x) for function in self._functions)))
        return np.asarray(self._sign * (whole[self._which] - self._end))

    def violated(self, x: Array) -> list[int]:
        """The places of those that do not hold at x, each judged against the size of its own terms."""
        moves = _FEASIBILITY_TOLERANCE * np.abs(x) + _ZERO_ENTRY * scale_of(x)
        nonlinear = (function.sensitivity(x, moves) for function in self._functions)
        sensitivities = np.concatenate((np.abs(self._rows) @ moves, *nonlinear))
        allowed = sensitivities[self._which] + _ZERO_ENTRY * np.abs(self._end)
        values = self.values(x)
        violations = np.where(self.equal, np.abs(values), values)
        return [int(place) for place in np.flatnonzero(~(violations <= allowed))]  # NaN does not hold

    def jacobian(self, x: Array) -> Array:
        whole = np.vstack((self._rows, *(function.jacobian(x) for function in self._functions)))
        return np.asarray(self._sign[:, None] * whole[self._which])

    def hessian(self, x: Array, weights: Array) -> Array:
        whole = np.bincount(self._which, self._sign * weights, len(self._rows) + sum(self._counts))
        _, *parts = np.split(whole.astype(float), np.cumsum([len(self._rows), *self._counts])[:-1])
        found = (one.hessian(x, part) for one, part in zip(self._functions, parts, strict=True) if part.any())
        return sum(found, np.zeros((len(x), len(x))))


class AugmentedLagrangian(Cost):
    """An agent's cost with its own constraints, as a function of the point in a centring."""

    def __init__(self, cost: Cost, own: OwnConstraints, centring: Centring, state: Multipliers | None) -> None:
        self._cost, self._own, self._centring, none = cost, own, centring, np.zeros(len(own.names))
        self.state = state or Multipliers(none, none, none)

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

    def update_multipliers(self, order: MultiplierUpdate) -> float:
        """Returns the squared distance, in the metric, by which its constraints are off: violated, or slack and
        pushed."""
        own, state, at = self._own, self.state, self._centring.to_user(order.point)
        values, slopes = own.values(at), self._centring.slope_from_user(own.jacobian(at).T)
        sizes = np.square(slopes).T @ (1 / order.metric)
        for place, unit in enumerate(np.eye(len(values))):  # at the centre of a ball the slope is 0
            sizes[place] += (
                abs(values[place]) * np.abs(self._centred(own.hessian(at, unit)).diagonal()) @ (1 / order.metric)
            )
        sizes = np.where(sizes > 1e-290, sizes, 1.0)
        pushes, resting = self._pushes(values)
        off = np.where((pushes == 0) & ~own.equal, resting / np.maximum(state.penalty, 1e-300), np.abs(values))
        band = _BAND * norm(np.sqrt(order.metric) * order.point) * np.sqrt(sizes)
        violated = np.flatnonzero(np.where(own.equal, np.abs(values), values) > band).tolist()
        self.state = Multipliers(
            pushes if order.update else state.values, order.penalty / sizes, band, violated, order.cost_weight
        )
        return float(np.square(off) @ (1 / sizes))

    def named(self, places: Sequence[int]) -> list[str]:
        return list(dict.fromkeys(self._own.names[at] for at in places))

    def binding(self, x: Array) -> list[str]:
        near = np.abs(self._own.values(x)) <= 10 * self.state.band
        return self.named(np.flatnonzero(near | (self.state.values != 0)).tolist())
