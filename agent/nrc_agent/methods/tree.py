"""Damped Newton on exact sums over a spanning tree."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.arrays import Array
from nrc_agent.methods.base import Needs, State, TaskMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Tree(TaskMethod):
    """It sends nothing of its own: it is the stopping rule's search, begun at once from x0."""

    masked: bool = False

    needs: ClassVar[Needs] = Needs(fixed_graph=True, weights=False, every_link=False)

    def check(self) -> None:
        self.require("masked", isinstance(self.masked, bool), "true or false")

    @property
    def is_masked(self) -> bool:
        return self.masked

    def size(self, n: int) -> int:
        return 0

    def start(self, node: Node, x0: Array) -> State:
        if not node.cost.rows:  # a table's search has a start of its own to fall back on
            node.cost.check_at(x0)
        return State(x=x0)

    def send(self, node: Node, state: State) -> None:
        return None

    def receive(self, node: Node, state: State, sent: None, inbox: Array) -> None:
        return None

    def guesses(self, state: State, x0: Array) -> list[Array]:
        return [x0]
