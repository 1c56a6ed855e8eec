"""A user's own cost, checked at every call: kind = "python"."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any, ClassVar

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box, derivative_along
from nrc_agent.costs.family import Deal, Dealt, FormulaFamily, check_dimension_key
from nrc_agent.costs.share import Function, Holding, Pickled
from nrc_agent.errors import AgentError, InputError, NotFinite, OutsideDomain
from nrc_agent.usercode import agent_argument, load_object, unpickle, users_traceback

_PARTS = ("value", "gradient", "Hessian")
_CONTRACT = "A cost returns (value, gradient, hessian)"


def _guarded(function: Callable[..., Any], *arguments: object, advice: str = "", **keywords: object) -> Any:
    try:
        return function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        kind = OutsideDomain if isinstance(error, ArithmeticError | ValueError) and not advice else AgentError
        raise kind(f"its cost raised an error{advice}:\n{users_traceback(error)}") from None


def _bind_agent(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """The cost of one agent, from f(x), f(x, agent), or a factory f(agent) that returns f(x)."""
    agent = agent_argument(name)
    try:
        parameters = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return function
    if parameters == ["agent"]:
        made: Callable[..., Any] = _guarded(function, agent=agent)
        return made
    return partial(function, agent=agent) if "agent" in parameters else function


class PythonCost(Cost):
    """Wraps a callable. autograd supplies the derivatives that it leaves out, and failing that, a Hessian comes
    from differences of its gradient."""

    is_users_code = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._at, self._given = b"", 0
        self._parts: list[Array] = []
        self._differenced = False  # autograd has been tried for the Hessian, in vain
        self._box: Box | None = None

    def _evaluate(self, x: Array, order: int) -> Array:
        if x.tobytes() != self._at:
            returned = _guarded(self._function, x.copy())
            parts = list(returned) if isinstance(returned, tuple | list) else [returned]
            if not 1 <= len(parts) <= 3:
                raise AgentError(f"its cost returned {len(parts)} things. {_CONTRACT}, or the value alone.")
            self._parts = [_shaped(part, rank, len(x)) for rank, part in enumerate(parts)]
            self._at, self._given = x.tobytes(), len(parts)
        while len(self._parts) <= order:
            self._parts.append(self._differentiate(x, len(self._parts)))
        return self._parts[order]

    def _differentiate(self, x: Array, order: int) -> Array:
        try:
            import autograd
        except ImportError:
            raise AgentError(
                f"its cost returned no {_PARTS[order]}. {_CONTRACT}; "
                "or install newton-consensus with its autodiff extra, which supplies them."
            ) from None

        def value(point: Array) -> Any:
            returned = self._function(point)
            return autograd.numpy.sum(returned[0] if isinstance(returned, tuple | list) else returned)

        derive = autograd.grad if order == 1 else autograd.hessian
        advice = " under autograd (write it with autograd.numpy, or return the derivatives)"
        return _shaped(_guarded(derive(value), x.copy(), advice=advice), order, len(x))

    def _finite(self, x: Array, order: int) -> Array:
        part = self._evaluate(x, order)
        if not (np.isfinite(part).all() and isfinite(self._parts[0])):
            raise NotFinite
        return part

    def value(self, x: Array) -> float:
        return float(self._evaluate(x, 0))

    def gradient(self, x: Array) -> Array:
        return self._finite(x, 1)

    def _hessian(self, x: Array) -> Array | None:
        """None if the cost gives a gradient alone, and autograd cannot follow it."""
        if self._differenced:
            return None
        self.value(x)
        given = self._given
        try:
            hessian = self._finite(x, 2)
            return (hessian + hessian.T) / 2
        except AgentError:
            if given != 2:
                raise
        self._differenced = True
        return None

    def keep_within(self, lower: Array, upper: Array) -> None:
        self._box = Box(lower, upper)

    def _difference(self, x: Array, vector: Array) -> Array:
        """The Hessian times a vector."""
        return derivative_along(self.gradient, x, vector, self._box)

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, hessian = self._finite(x, 1), self._hessian(x)
        if hessian is None:
            columns = np.array([self._difference(x, unit) for unit in np.eye(len(x))])
            hessian = (columns + columns.T) / 2
        return gradient, hessian

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient, hessian = self._finite(x, 1), self._hessian(x)
        if hessian is not None:
            return gradient, hessian.diagonal()
        return gradient, np.array([self._difference(x, np.eye(1, len(x), k)[0])[k] for k in range(len(x))])

    def product(self, x: Array, vector: Array) -> Array:
        hessian = self._hessian(x)
        return self._difference(x, vector) if hessian is None else hessian @ vector


def _shaped(part: object, order: int, n: int) -> Array:
    shape = (n,) * order
    is_as_due = isinstance(part, np.ndarray | np.float64) and part.shape == shape and part.dtype == np.float64
    return np.array(part) if is_as_due else _converted(part, order, n)


def _converted(part: object, order: int, n: int) -> Array:
    shape = (n,) * order
    try:
        if part is None or np.iscomplexobj(part):  # type: ignore[arg-type]
            raise TypeError
        array = np.array(part, dtype=float)
    except (TypeError, ValueError):
        raise AgentError(
            f"its cost's {_PARTS[order]} is {type(part).__name__}, not real numbers. {_CONTRACT}."
        ) from None
    if array.shape != shape and not array.size == 1 == n**order:
        raise AgentError(
            f"its cost's {_PARTS[order]} has shape {array.shape}, where x has {n} entries and needs {shape}. "
            f"{_CONTRACT}."
        )
    return array.reshape(shape)


@dataclass(frozen=True)
class Python(FormulaFamily):
    function: str | None = None
    dimension: int | None = None
    runs_users_code: ClassVar[bool] = True
    private_keys: ClassVar[tuple[str, ...]] = ("function",)

    def check(self) -> None:
        super().check()
        check_dimension_key(self, self.dimension)

    def deal(self, deal: Deal) -> Dealt:
        dimension = self.dimension or deal.dimension
        if self.function is None or dimension is None:
            raise InputError(
                'a python cost needs cost.function = "module:name", and cost.dimension or a vector x0. Add them.'
            )
        return Dealt([Function(self.function, deal.folder)] * deal.agents, dimension)

    def cost(self, holding: Holding, agent: str) -> PythonCost:
        if isinstance(holding, Pickled):
            return PythonCost(unpickle(holding.data, holding.import_path, "cost"))
        assert isinstance(holding, Function)
        return PythonCost(_bind_agent(load_object(holding.reference, holding.folder), agent))
