"""Damped Newton on exact sums over a spanning tree."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import ANY_COST, CostKind, Needs, State, TaskMethod
from nrc_agent.methods.node import Node
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import minimise
from nrc_agent.tasks.task import Task


@dataclass(frozen=True)
class Tree(TaskMethod):
    """It sends nothing of its own: it is the Newton task, begun at once from x0."""

    masked: bool = False

    _costs: ClassVar[tuple[CostKind, ...]] = ANY_COST
    needs: ClassVar[Needs] = Needs(fixed_graph=True, weights=False, every_link=False)

    def check(self) -> None:
        self.require("masked", isinstance(self.masked, bool), "true or false")

    @property
    def is_masked(self) -> bool:
        return self.masked

    def on_held_entries(self) -> "Tree | None":
        """Eliminating is not linear, so it cannot be done under masks."""
        return None if self.masked else self

    def size(self, n: int) -> int:
        return 0

    def start(self, node: Node, x0: Array) -> State:
        if not node.cost.rows:  # on a table, Newton's method has a start of its own to fall back on
            node.cost.check_at(x0)
        return State(x=x0)

    def send(self, node: Node, state: State) -> None:
        return None

    def receive(self, node: Node, state: State, sent: None, inbox: Array) -> None:
        return None

    def task(self, context: TaskContext) -> Task[Solution]:
        return minimise(context)

    def starting_points(self, state: State, x0: Array) -> list[Array]:
        """A run that an earlier release began goes on from its last estimate."""
        return [x0] if np.array_equal(state.x, x0) else [state.x, x0]
