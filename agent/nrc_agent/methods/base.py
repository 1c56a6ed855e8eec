"""What a method is, and what it declares about itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Keyed
from nrc_agent.costs.base import Cost
from nrc_agent.costs.family import CoupledFamily, Family
from nrc_agent.methods.node import Node
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.task import Task
from nrc_protocol.delivery.base import Delivery
from nrc_protocol.delivery.exactly_once import ExactlyOnce
from nrc_protocol.delivery.newest_wins import NewestWins

State = SimpleNamespace
CostKind = Literal["smooth", "kinked", "coupled"]
ANY_COST: tuple[CostKind, ...] = ("smooth", "kinked", "coupled")


@dataclass(frozen=True)
class Needs:
    """What a method needs of the network. A scenario that cannot give it is refused.

    A method that needs no reliable delivery waits at most `run.deadline` for a message, and may also run
    asynchronously.

    Args:
        fixed_graph: Every link is there in every round. Otherwise `node.weights` are those of each round.
        fixed_agents: Nobody leaves or joins. Otherwise it must forget a source that is not `node.present`.
        reliable: Every message arrives, so a lost one is sent again. Otherwise a round goes on without it.
        two_way: Each agent hears from all to whom it sends. Otherwise the graph may be directed.
        weights: It mixes with `node.weights`, so that topology.weights has an effect.
        every_link: Otherwise only the links of a spanning tree are opened, and they are all of `node.sources`.

    >>> Needs(two_way=False).reliable
    True
    """

    fixed_graph: bool = False
    fixed_agents: bool = True
    reliable: bool = True
    two_way: bool = True
    weights: bool = True
    every_link: bool = True

    @property
    def delivery(self) -> type[Delivery]:
        return ExactlyOnce if self.reliable else NewestWins


FIXED_GRAPH = Needs(fixed_graph=True)
ANY_LINKS = Needs(reliable=False, two_way=False, weights=False)


@dataclass(frozen=True)
class Takes:
    """The problems that a method can solve. Any other is refused.

    Args:
        variables: The most entries of x.
        l1: It handles an L1 penalty, as with `node.prox`.
        constraints: It handles the constraints that all agents know, as with `node.prox`.
        private: It reaches the cost only through `node.cost.prox`. So it also runs where agents have variables and
            constraints of their own: on CVXPY problems with shared variables, and on costs with kinks.

    >>> Takes(variables=10).variables
    10
    """

    variables: int = limits.DIMENSION
    l1: bool = False
    constraints: bool = False
    private: bool = False


@dataclass(frozen=True)
class Method(Keyed, ABC):
    """A distributed method. Derive a frozen dataclass from it; its fields are its keys in [algorithm].

    A method sees no socket and no clock. All that changes lives in its state, as numbers, arrays, lists and dicts,
    so that it can be saved and replayed. A state is an `nrc.State(**fields)`, and `state.x` is the agent's estimate.

    Give it `start`, `send` and `receive`. A `check()` may call `self.require(key, condition, words)` for each rule on
    its keys.

    Attributes:
        needs: What it needs of the network.
        takes: The problems that it can solve.
        full_hessian: Whether it forms n x n matrices, which limits n to 2,000.
        grid: For each key, the values that `compare(tune=True)` tries.

    >>> import nrc
    >>> @dataclass(frozen=True)
    ... class Descent(nrc.Method):
    ...     step: float = 0.1
    ...     def start(self, node, x0):
    ...         return nrc.State(x=x0)
    ...     def send(self, node, state):
    ...         return state.x - self.step * node.cost.gradient(state.x)
    ...     def receive(self, node, state, sent, inbox):
    ...         state.x = node.mix(sent, inbox)
    >>> nrc.run("exponential", set={"algorithm.name": Descent}, rounds=5, engine="in-process").rounds
    5
    """

    needs: ClassVar[Needs] = Needs()
    takes: ClassVar[Takes] = Takes()
    full_hessian: ClassVar[bool] = False
    lossy: ClassVar[bool] = False  # setting it is short for `needs = ANY_LINKS`
    grid: ClassVar[dict[str, tuple[float, ...]]] = {}
    _costs: ClassVar[tuple[CostKind, ...]] = ("smooth",)  # that it can minimise
    # Its code also works on arrays with a last axis for the agents. A subclass must say so itself.
    _stacks: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "lossy" in vars(cls) and "needs" not in vars(cls):
            cls.needs = ANY_LINKS if cls.lossy else Needs()
        if "full_hessian" in vars(cls) and "takes" not in vars(cls):
            most = limits.FULL_HESSIAN_DIMENSION if cls.full_hessian else limits.DIMENSION
            cls.takes = replace(cls.takes, variables=most)

    @abstractmethod
    def start(self, node: Node, x0: Array) -> State:
        """The state before round 1."""

    @abstractmethod
    def send(self, node: Node, state: State) -> Any:
        """This round's message for all of `node.targets`, or a dict of messages by target. None sends nothing."""

    @abstractmethod
    def receive(self, node: Node, state: State, sent: Any, inbox: Any) -> None:
        """Update the state. `sent` is what `send` returned, and `inbox` has an entry for each of `node.sources`."""

    def size(self, n: int) -> int | None:
        """How many numbers each message holds when x has n. The inbox is then a matrix, with a row for each source.

        With None, a message is an array of any shape and numeric type, or a tuple of them, and the inbox is a list.

        By default it is n, and the numbers are sent as float64. Where nothing came, a row is zero, or with
        `Needs(reliable=False)` that neighbour's last; an entry of a list is None. The result's `bytes` counts each
        message at its real size, and an empty one has a header of about 20 bytes.
        """
        return n

    def on_held_entries(self) -> "Method | None":
        """Returns the form of the method in which an estimate has only the entries that its agent holds, if any.

        It is not public.
        """
        return None


@dataclass(frozen=True)
class TaskMethod(Method):
    """A method that ends on the result of a task at the root, rather than on its own estimate.

    What it exchanges with its neighbours, if anything, only gives the task a good start.
    """

    takes: ClassVar[Takes] = Takes(l1=True, constraints=True)
    private_constraints: ClassVar[bool] = True

    @abstractmethod
    def task(self, context: TaskContext) -> Task[Solution]:
        """What the root computes, once a table's columns are centred."""

    @abstractmethod
    def starting_points(self, state: State, x0: Array) -> list[Array]:
        """At the root: the points from which the task may start, or none while it is too early."""

    def first_query(self, oracle: LocalOracle) -> Query | None:
        """Returns the query with which its task begins, if all agents can take that up unasked."""
        return None

    def largest_sum(self, n: int) -> int:
        """The most numbers in a query of its task, or in a term, if that is more than Newton's method needs."""
        return 0

    @property
    def is_masked(self) -> bool:
        """Whether the sums are masked, which makes sense only for a method that sends nothing else."""
        return False

    def is_active(self, state: State) -> bool:
        """Whether the method is still improving its own estimate."""
        return False

    def follow(self, state: State, estimate: Array) -> None:
        """From here on the task's estimates are the agent's."""
        state.x = estimate


def stacks(method: Method) -> bool:
    return bool(vars(type(method)).get("_stacks"))


def as_run_on(cost: Cost, method: Method) -> Method:
    return (cost.front and method.on_held_entries()) or method


def takes_cost(kind: type[Method], family: Family) -> bool:
    return kind.takes.private or _cost_kind(family) in kind._costs


def _cost_kind(family: Family) -> CostKind:
    if isinstance(family, CoupledFamily):
        return "coupled"
    return "kinked" if family.is_conic else "smooth"


def is_masked(method: Method) -> bool:
    return isinstance(method, TaskMethod) and method.is_masked


def geometric(low: float, high: float, count: int) -> tuple[float, ...]:
    return tuple(float(f"{value:.3g}") for value in np.geomspace(low, high, count))


@dataclass(frozen=True)
class StepMethod(Method):
    """A first-order method with one step size."""

    step: float = 0.01
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"step": geometric(1e-6, 10, 22)}

    def check(self) -> None:
        super().check()
        self.require("step", self.step > 0, "above 0")
