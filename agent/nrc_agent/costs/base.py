"""What a method may ask of a cost."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, NotFinite, OutsideDomain
from nrc_agent.costs.proximal import penalised_minimiser
from nrc_protocol.control import Tally
from nrc_protocol.fronts import Front

if TYPE_CHECKING:
    from nrc_agent.conic.programme import Programme
    from nrc_agent.conic.proximal import ProximalSolver


class Cost(ABC):
    """One agent's private cost, which a method finds at `node.cost`.

    A method may call `value`, `gradient`, `newton`, `jacobi` and `prox`. The other members are not public.

    >>> import nrc
    >>> def newton_step(cost: nrc.Cost, x):
    ...     gradient, hessian = cost.newton(x)
    ...     return x - np.linalg.solve(hessian, gradient)
    """

    front: Front | None = None  # With one, its x is only the entries that the agent holds.
    start: Array = np.zeros(0)  # Its agent began here.
    is_users_code = False  # its derivatives are then checked against its values
    differenced: Literal["", "gradient", "Hessian"] = ""  # the first derivative for which differences have stood in
    has_table = False  # whether it is a sum over rows of data, of which an agent may have none
    rows = 0
    extension: object = None  # It is what an application adds to the run's task, as tasks/extension.py explains.
    is_likelihood = False  # whether its Hessian at x* gives standard errors
    intercepts: tuple[int, ...] = ()  # the entries of x that are
    blocks = 1  # of x, each with an intercept of its own
    penalised = False  # whether a penalty is known to give the sum exactly one minimiser

    @abstractmethod
    def value(self, x: Array) -> float:
        """f(x), which may be infinite or NaN outside the cost's domain."""

    @abstractmethod
    def newton(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian."""

    def keep_within(self, lower: Array, upper: Array) -> None:  # noqa: B027
        """A cost that takes differences must not evaluate itself outside these bounds."""

    @property
    def is_conic(self) -> bool:
        return isinstance(self, ConicCost)

    def trial_value(self, x: Array) -> float:
        """At a point that is merely being tried, an overflow or a domain error is no reason to fail."""
        try:
            return self.value(x)
        except OutsideDomain:
            return np.nan

    def check_at(self, x: Array) -> None:
        """Raises NotFinite, or the cost's own error, unless x is in its domain."""
        self.finite_value_and_gradient(x)

    def finite_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """It raises as `check_at` does."""
        value = self.value(x)
        if not (np.isfinite(value) and np.isfinite(gradient := self.gradient(x)).all()):
            raise NotFinite
        return value, gradient

    def gradient(self, x: Array) -> Array:
        """The gradient alone."""
        return self.newton(x)[0]

    def gradient_error(self, x: Array) -> Array:
        """A bound on what its gradient may be off by. It is asked for only where that comes from differences."""
        return np.zeros(len(x))

    def gradient_size(self, x: Array) -> Array:
        """For a cost on a table: the sum of its rows' absolute terms, in each entry of the gradient.

        The network's total is then the same however the rows are dealt. A total of the sites' absolute gradients would
        give two sites' own away, wherever their signs differ.
        """
        raise NotImplementedError

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian's diagonal."""
        gradient, hessian = self.newton(x)
        return gradient, hessian.diagonal()

    def prox(self, v: Array, weight: float | Array) -> Array:
        """Returns the x that minimises the cost plus weight / 2 × |x - v|². `weight` may have an entry for each of x.

        For a CVXPY problem, x is the shared variables, and the cost is the agent's least under its own constraints.
        """
        v = np.asarray(v, dtype=float)
        weights = np.asarray(weight, dtype=float)
        if v.shape != self.start.shape or weights.shape not in ((), v.shape) or not (weights >= 0).all():
            raise ValueError(f"a prox needs a v of the shape {self.start.shape}, and a weight that is not negative")
        is_in_domain = self.is_conic or np.isfinite(self.trial_value(v))
        return self.penalised_minimiser(-weights * v, weights, v if is_in_domain else self.start)

    def penalised_minimiser(self, pull: Array, weights: Array | float, near: Array) -> Array:
        """Returns the x that minimises the cost plus pull · x + ½ Σ weights x². The search begins `near`."""
        return penalised_minimiser(self, pull, weights, near)

    def cautious(self, x: Array, caution: float) -> tuple[Array, Array]:
        """As `newton`, with the Hessian raised by that share of the way to a quadratic that lies above the cost.

        A cost that knows no such quadratic returns its Hessian.
        """
        return self.newton(x)

    def product(self, x: Array, vector: Array) -> Array:
        """The Hessian times a vector."""
        return self.newton(x)[1] @ vector

    def block(self, x: Array, entries: NDArray[np.intp]) -> tuple[Array, Array]:
        """The gradient and the Hessian, for those entries only."""
        columns = [self.product(x, np.eye(1, len(x), entry)[0])[entries] for entry in entries]
        return self.gradient(x)[entries], np.array(columns)

    def sampled_gradient(self, x: Array, rows: NDArray[np.intp]) -> Array:
        """The gradient, estimated without bias from those rows. A cost with no rows gives its exact gradient."""
        return self.gradient(x)

    def column_sums(self) -> Array:
        """This agent's term of the sums from which `means` follow. It is empty for a cost with no table."""
        return np.zeros(0)

    def tally(self) -> Tally:
        return Tally()

    def means(self, sums: Array) -> Array:
        """What a Centring centres on, from all agents' `column_sums`."""
        return sums

    def centred(self, means: Array) -> "Cost":
        """The same cost as a function of the point in that Centring."""
        return self

    def recede(self, direction: Array) -> tuple[int, int]:
        """How many rows' losses rise without bound along a direction, and how many fall for ever."""
        return 0, 0


class ConicCost(Cost):
    """It has kinks or private variables, and so it gives a conic programme in place of derivatives."""

    last_private: Array | None = None  # These went with its last prox. The agent's solver takes them from here.

    def newton(self, x: Array) -> tuple[Array, Array]:
        raise AgentError("its cost has no derivatives. Use the method interior-point.")

    def check_at(self, x: Array) -> None:
        """It is defined everywhere."""

    @abstractmethod
    def programme(self) -> "Programme": ...

    def proximal_solver(self) -> "ProximalSolver":
        from nrc_agent.conic.proximal import ProximalSolver

        return ProximalSolver.of(self.programme())

    @cached_property
    def _proximal(self) -> "ProximalSolver":
        return self.proximal_solver()

    def penalised_minimiser(self, pull: Array, weights: Array | float, near: Array) -> Array:
        self.last_private, x = self._proximal.solve(pull, weights)
        return x
