"""A user's own cost, checked at every call: kind = "python"."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from math import isfinite
from typing import Any, ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError, NotFinite, OutsideDomain
from nrc_agent.common.usercode import agent_argument, load_object, unpickle, users_traceback
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box, Differenced, derivative_along, differenced, hessian_from_values
from nrc_agent.costs.family import Deal, Dealt, FunctionFamily, check_dimension_key
from nrc_agent.costs.functions.on_entries import UsesSource
from nrc_agent.costs.share import Function, Holding, Pickled, Share
from nrc_agent.costs.source import CostSource

_PARTS = ("value", "gradient", "Hessian")
_CONTRACT = "A cost returns (value, gradient, hessian)"


def _guarded(function: Callable[..., Any], *arguments: object, **keywords: object) -> Any:
    try:
        return function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        kind = OutsideDomain if isinstance(error, ArithmeticError | ValueError) else AgentError
        raise kind(f"its cost raised an error:\n{users_traceback(error)}") from None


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
    """Wraps a callable. autograd supplies the derivatives that it leaves out, and failing that, differences do."""

    is_users_code = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._at = b""
        self._parts: list[Any] = []  # at that point: the value, the gradient and the Hessian, as far as they are known
        self._differences: Differenced | None = None  # likewise, where they give the gradient
        self._box: Box | None = None

    def _call(self, x: Array) -> list[Any]:
        returned = _guarded(self._function, x.copy())
        parts = list(returned) if isinstance(returned, tuple | list) else [returned]
        if not 1 <= len(parts) <= 3:
            raise AgentError(f"its cost returned {len(parts)} things. {_CONTRACT}, or the value alone.")
        return [_shaped(part, rank, len(x)) for rank, part in enumerate(parts)]

    def value(self, x: Array) -> float:
        if x.tobytes() != self._at:
            self._parts = self._call(x)
            self._at = x.tobytes()
            self._differences = None
        return float(self._parts[0])

    def gradient(self, x: Array) -> Array:
        if not isfinite(self.value(x)):
            raise NotFinite
        if len(self._parts) == 1:
            gradient = None if self.differenced == "gradient" else self._by_autograd(x, order=1)
            self._parts.append(self._from_values(x).jacobian if gradient is None else gradient)
        return _finite(self._parts[1])

    def finite_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = self.gradient(x)  # This checks both.
        return float(self._parts[0]), gradient

    def _by_autograd(self, x: Array, order: int) -> Array | None:
        """None if it is not installed, or cannot follow the cost."""
        if not find_spec("autograd"):
            return None
        import autograd

        def value(point: Array) -> Any:
            returned = self._function(point)
            return autograd.numpy.sum(returned[0] if isinstance(returned, tuple | list) else returned)

        derive = autograd.grad if order == 1 else autograd.hessian
        try:
            with warnings.catch_warnings():
                if order == 1:  # a linear cost's gradient rightly is
                    warnings.filterwarnings("error", "Output seems independent")
                return np.asarray(_shaped(derive(value)(x.copy()), order, len(x)))
        except Exception:  # the cost has run on plain numbers, so this is about autograd's
            return None

    def _plain_value(self, x: Array) -> Array:
        """NaN outside its domain, from which the differences then draw back."""
        try:
            return np.asarray(self._call(x)[0])
        except OutsideDomain:
            return np.array(np.nan)

    def _from_values(self, x: Array) -> Differenced:
        self.differenced = "gradient"
        self.value(x)
        self._differences = self._differences or differenced(self._plain_value, x, self._box)
        return self._differences

    def gradient_error(self, x: Array) -> Array:
        return self._from_values(x).errors

    def _hessian(self, x: Array) -> Any:
        """An array, or a sparse matrix. None if it must come from differences of the cost's own gradient."""
        self.gradient(x)
        if len(self._parts) == 2 and self.differenced == "gradient":
            self._parts.append(hessian_from_values(self._plain_value, x, self._from_values(x).steps, self._box))
        elif len(self._parts) == 2:
            if self.differenced or (hessian := self._by_autograd(x, order=2)) is None:
                self.differenced = "Hessian"
                return None
            self._parts.append(hessian)
        hessian = self._parts[2]
        _finite(hessian.data if _is_sparse(hessian) else hessian)
        return (hessian + hessian.T) / 2

    def keep_within(self, lower: Array, upper: Array) -> None:
        self._box = Box(lower, upper)

    def _difference(self, x: Array, vector: Array) -> Array:
        """The Hessian times a vector."""
        return derivative_along(self.gradient, x, vector, self._box)

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient = self.gradient(x)
        hessian = self._hessian(x)
        if hessian is None:
            columns = np.array([self._difference(x, unit) for unit in np.eye(len(x))])
            hessian = (columns + columns.T) / 2
        return gradient, hessian.toarray() if _is_sparse(hessian) else hessian

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient = self.gradient(x)
        hessian = self._hessian(x)
        if hessian is not None:
            return gradient, hessian.diagonal()
        return gradient, np.array([self._difference(x, np.eye(1, len(x), k)[0])[k] for k in range(len(x))])

    def product(self, x: Array, vector: Array) -> Array:
        hessian = self._hessian(x)
        return self._difference(x, vector) if hessian is None else np.asarray(hessian @ vector)


def _finite(part: Array) -> Array:
    if not np.isfinite(part).all():
        raise NotFinite
    return part


def _is_sparse(part: object) -> bool:
    """As SciPy's matrices are, which an agent need not import to tell."""
    return hasattr(part, "tocsr")


def _shaped(part: Any, order: int, n: int) -> Any:
    shape = (n,) * order
    if (type(part) is np.ndarray or type(part) is np.float64) and part.shape == shape and part.dtype == np.float64:
        return np.array(part)
    if _is_sparse(part):
        is_a_hessian = order == 2 and part.shape == shape and part.dtype.kind in "fiu"
        return part.tocsr().astype(float) if is_a_hessian else _converted(part.toarray(), order, n)
    return _converted(part, order, n)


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
class Python(FunctionFamily):
    function: str | None = None
    dimension: int | None = None
    uses: dict[str, list[int]] | None = None
    runs_users_code: ClassVar[bool] = True
    private_keys: ClassVar[tuple[str, ...]] = ("function", "uses")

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

    def source(self, share: Share, agent: str) -> CostSource:
        if share.uses is None:
            return super().source(share, agent)
        return UsesSource(share, partial(self.cost, share.holding, agent))

    def cost(self, holding: Holding, agent: str) -> PythonCost:
        if isinstance(holding, Pickled):
            return PythonCost(unpickle(holding.data, holding.import_path, "cost"))
        assert isinstance(holding, Function)
        return PythonCost(_bind_agent(load_object(holding.reference, holding.folder), agent))
