"""All parts of the pooled programme, as the root's task sees them: by their totals, and through its own front."""

import numpy as np

from nrc_agent.aggregation.queries.interior_point import MoveQuery, PartQuery
from nrc_agent.common.arrays import Array
from nrc_agent.conic.part import Part
from nrc_agent.conic.records import ROOTS_DRAW, Census, Reduced
from nrc_agent.elimination.conic.frontal import Frontal
from nrc_agent.elimination.conic.records import FrontalState
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.task import Task


class Parts:
    """Its front has the `size` entries that come up to the root. It eliminates all, and leaves only numbers."""

    def __init__(self, context: TaskContext, size: int) -> None:
        state = FrontalState(np.zeros(size))
        self.frontal = Frontal(context.top_front(size), context.centring, context.members, ROOTS_DRAW, state)
        self.census: Census | None = None  # It has the counts of the original problem, once they are known.

    @property
    def own(self) -> Part:
        """The part with the constraints that all agents know."""
        assert self.frontal.part
        return self.frontal.part

    @property
    def is_relaxed(self) -> bool:
        return self.frontal.state.relaxed is not None

    def total(self, query: PartQuery) -> Task[Array]:
        completed = query.complete(self.frontal)
        return completed.reduced_at(self.frontal, (yield completed))

    def reduced(self, query: MoveQuery) -> Task[Reduced]:
        return Reduced.from_total((yield from self.total(query)), 0)
