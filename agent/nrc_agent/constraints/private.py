"""Constraints that one agent alone knows. Each is written c(x) ≤ 0, or c(x) = 0."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array, irregular
from nrc_agent.common.errors import AgentError, OutsideDomain
from nrc_agent.common.sparse import Indices
from nrc_agent.common.usercode import unpickle, users_traceback
from nrc_agent.constraints.complementarity import ZERO_ENTRY, harmless_moves
from nrc_agent.constraints.records import Constraints, Nonlinear
from nrc_agent.constraints.resolve import rows_of
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box, derivative_along, differenced, hessian_from_values
from nrc_agent.costs.functions.on_entries import places_among
from nrc_protocol.control import Schema

_PROBE = 0.1  # of an entry's size, or of 1
_ABOVE_ROUNDING = 1e-12


class _Function:
    """A user's constraint, with its derivatives from differences where it gives none."""

    def __init__(self, record: Nonlinear, box: Box) -> None:
        self._box = box
        self.name = record.name
        self._record = record
        functions = record.functions
        if not isinstance(functions, tuple):
            functions = tuple(unpickle(functions.data, functions.import_path, "constraint"))
        self._value, self._jacobian, self._hessian = functions
        self.has_jacobian = self._jacobian is not None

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
        if self._jacobian:
            return self._call(self._jacobian, (-1, len(x)), x)
        return differenced(self.value, x, self._box).jacobian

    def hessian(self, x: Array, weights: Array) -> Array:
        if self._hessian:
            return self._call(self._hessian, (len(x), len(x)), x, weights)
        if not self._jacobian:
            steps = differenced(self.value, x, self._box).steps
            return hessian_from_values(lambda at: weights @ self.value(at), x, steps, self._box)
        units = np.eye(len(x))
        columns = np.array(
            [derivative_along(lambda at: weights @ self.jacobian(at), x, one, self._box) for one in units]
        )
        return (columns + columns.T) / 2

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
        if ((point < self._box.lower) | (point > self._box.upper)).any():
            return np.full_like(values, np.nan)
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


class _OnEntries(_Function):
    """Its functions take only some entries of the agent's x, which are at those `places`."""

    def __init__(self, record: Nonlinear, box: Box, places: Indices) -> None:
        super().__init__(record, box)
        self._inner = _Function(record, Box(box.lower[places], box.upper[places]))
        self._places = places

    def value(self, x: Array) -> Array:
        return self._inner.value(x[self._places])

    def jacobian(self, x: Array) -> Array:
        own = self._inner.jacobian(x[self._places])
        jacobian = np.zeros((len(own), len(x)))
        jacobian[:, self._places] = own
        return jacobian

    def hessian(self, x: Array, weights: Array) -> Array:
        hessian = np.zeros((len(x), len(x)))
        hessian[np.ix_(self._places, self._places)] = self._inner.hessian(x[self._places], weights)
        return hessian

    def sensitivity(self, x: Array, moves: Array) -> Array:
        return self._inner.sensitivity(x[self._places], moves[self._places])


def _function_of(record: Nonlinear, box: Box, held: Indices | None) -> _Function:
    return _Function(record, box) if record.uses is None else _OnEntries(record, box, places_among(record.uses, held))


class WeightedFunction(Cost):
    """A user's constraint as a term of the Lagrangian: its values, times their multipliers."""

    is_users_code = True

    def __init__(self, function: _Function, weights: Array) -> None:
        self.name = function.name
        self._function = function
        self._weights = weights

    def value(self, x: Array) -> float:
        return float(self._weights @ self._function.value(x))

    def gradient(self, x: Array) -> Array:
        return np.asarray(self._weights @ self._function.jacobian(x))

    def hessian(self, x: Array) -> Array:
        return self._function.hessian(x, self._weights)

    def newton(self, x: Array) -> tuple[Array, Array]:
        return self.gradient(x), self.hessian(x)


class OwnConstraints:
    """As functions of the user's x. Each finite side of each of them is one c(x), and the equalities come first.

    Where the agent has only the entries `held`, x is those.
    """

    def __init__(
        self, constraints: Constraints, schema: Schema, x0: Array, box: Box, held: Indices | None = None
    ) -> None:
        rows, lower, upper = rows_of(constraints.own_linear, schema)
        self._rows = rows if held is None else rows[:, held]
        self._functions = [_function_of(record, box, held) for record in constraints.own_nonlinear]
        self.are_linear = not self._functions
        self.without_jacobian = [function.name for function in self._functions if not function.has_jacobian]
        self._counts = list[int]()
        names = [one.name for one in constraints.own_linear]
        for function in self._functions:
            self._counts.append(count := len(function.value(x0)))
            lower, upper = (np.append(old, new) for old, new in zip((lower, upper), function.ends(count), strict=True))
            names += [function.name + (f"[{at}]" if count > 1 else "") for at in range(count)]
        above = np.append(np.flatnonzero(lower == upper), np.flatnonzero((upper < np.inf) & (lower < upper)))
        below = np.flatnonzero((lower > -np.inf) & (lower < upper))
        self._which = np.append(above, below)
        self._sign = np.append(np.ones(len(above)), -np.ones(len(below)))
        self._end, self.equal = np.append(upper[above], lower[below]), (lower == upper)[self._which]
        self.names: list[str] = [names[at] for at in self._which]
        # Of a convex function with two ends, as in 0 ≤ x · x ≤ 1, the lower is concave, and is meant to be idle.
        has_two_ends = np.isfinite(lower - upper)[self._which]
        self.is_concave_side = has_two_ends & self._bends_down(x0, box)

    def _bends_down(self, x: Array, box: Box) -> NDArray[np.bool_]:
        """On a line from x toward the farther bounds."""
        if self.are_linear:
            return np.zeros(len(self._which), dtype=bool)
        reach = _PROBE * np.abs(irregular(len(x), draw=0)) * np.maximum(np.abs(x), 1.0)
        end = np.clip(np.where(box.upper - x >= x - box.lower, x + reach, x - reach), *box)
        try:
            first, middle, last = (self.values(point) for point in (x, (x + end) / 2, end))
        except OutsideDomain:
            return np.zeros(len(self._which), dtype=bool)
        return np.asarray(
            2 * middle - first - last > _ABOVE_ROUNDING * (np.abs(first) + np.abs(last) + np.abs(self._end))
        )

    def named(self, places: Sequence[int]) -> list[str]:
        """A constraint with two sides is named once."""
        return list(dict.fromkeys(self.names[place] for place in places))

    def values(self, x: Array) -> Array:
        whole = np.concatenate((self._rows @ x, *(function.value(x) for function in self._functions)))
        return np.asarray(self._sign * (whole[self._which] - self._end))

    def violated(self, x: Array) -> list[int]:
        """The places of those that do not hold at x, each judged against the size of its own terms."""
        values = self.values(x)
        violations = np.where(self.equal, np.abs(values), values)
        return [int(place) for place in np.flatnonzero(~(violations <= self._harmless(x)))]  # NaN does not hold

    def binding(self, x: Array) -> list[str]:
        """Those that hold with equality at x."""
        return self.named(np.flatnonzero(np.abs(self.values(x)) <= self._harmless(x)).tolist())

    def _harmless(self, x: Array) -> Array:
        moves = harmless_moves(x)
        nonlinear = (function.sensitivity(x, moves) for function in self._functions)
        sensitivities = np.concatenate((np.abs(self._rows) @ moves, *nonlinear))
        return np.asarray(sensitivities[self._which] + ZERO_ENTRY * np.abs(self._end))

    def jacobian(self, x: Array) -> Array:
        whole = np.vstack((self._rows, *(function.jacobian(x) for function in self._functions)))
        return np.asarray(self._sign[:, None] * whole[self._which])

    def weighted_functions(self, weights: Array) -> list[WeightedFunction]:
        """The nonlinear constraints that have any weight. There is a weight for each c(x)."""
        whole = np.bincount(self._which, self._sign * weights, len(self._rows) + sum(self._counts))
        _, *parts = np.split(whole.astype(float), np.cumsum([len(self._rows), *self._counts])[:-1])
        return [WeightedFunction(one, part) for one, part in zip(self._functions, parts, strict=True) if part.any()]

    def hessian(self, x: Array, weights: Array) -> Array:
        return sum((one.hessian(x) for one in self.weighted_functions(weights)), np.zeros((len(x), len(x))))
