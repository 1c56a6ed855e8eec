"""The interior-point method on exact sums over a spanning tree."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import minimise
from nrc_agent.tasks.task import Task


@dataclass(frozen=True)
class InteriorPoint(Tree):
    """`tree`, without its quick way for shared constraints. With no constraint and no kink, it is Newton's method."""

    full_hessian: ClassVar[bool] = True

    def task(self, context: TaskContext) -> Task[Solution]:
        return minimise(context, prefer_interior_point=True)
