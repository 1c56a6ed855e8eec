"""What a method is, and what it may know."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from math import isfinite
from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.spec import GraphFacts

State = SimpleNamespace


@dataclass
class Node:
    """An agent as its method sees it."""

    cost: Cost
    weights: Array  # p_ij for each neighbour, in the order of the inbox's rows
    out_degree: int
    facts: GraphFacts
    seed: int
    tolerance: float
    round: int = 0  # the round in progress, from 1

    def __post_init__(self) -> None:
        self.own_weight = 1.0 - float(self.weights.sum())

    def mix(self, own: Array, inbox: Array) -> Array:
        """This agent's row of P, applied to its own vector and its neighbours'."""
        mixed: Array = self.weights.dot(inbox)
        mixed += self.own_weight * own
        return mixed


@dataclass(frozen=True)
class Method(ABC):
    """A method's fields are its scenario keys. It sees no socket and no clock.

    All that changes lives in the state, as numbers, arrays, lists and dicts, so that it can be saved and replayed.
    `state.x` is the agent's estimate.
    """

    full_hessian: ClassVar[bool] = False  # whether it forms n x n matrices
    lossy: ClassVar[bool] = False  # whether it copes with lost messages and one-way links
    grid: ClassVar[dict[str, tuple[float, ...]]] = {}  # the values that `nrc compare --tune` tries

    @abstractmethod
    def start(self, node: Node, x0: Array) -> State:
        """The state before round 1."""

    @abstractmethod
    def send(self, node: Node, state: State) -> Array:
        """This round's message, the same for every neighbour: a vector of `size(n)` numbers."""

    @abstractmethod
    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        """Update the state from the own message and the neighbours', one in each row of `inbox`."""

    def size(self, n: int) -> int:
        """How many numbers a message holds when x has n."""
        return n

    def check(self) -> None:
        """Raise ValueError, starting with the key's name, if a parameter is out of range."""
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), float) and not isfinite(value):
                raise ValueError(f"{field.name} is {value}, but must be finite")

    def require(self, key: str, holds: bool, rule: str) -> None:
        if not holds:
            raise ValueError(f"{key} is {getattr(self, key)}, but must be {rule}")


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
