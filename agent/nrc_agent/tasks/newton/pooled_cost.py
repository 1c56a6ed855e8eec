"""The sum of all agents' costs, as Newton's method sees it. Each call is a task of one pass."""

from dataclasses import dataclass

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluate, Evaluation
from nrc_agent.aggregation.queries.recession import CountReceding
from nrc_agent.aggregation.queries.values import SumValues
from nrc_agent.common.arrays import Array
from nrc_agent.tasks.task import Task


@dataclass(frozen=True)
class PooledCost:
    full_hessian: bool  # otherwise an evaluation has only the diagonal

    def evaluate(self, point: Array) -> Task[Evaluation]:
        total = yield Evaluate(point, self.full_hessian)
        return Evaluation.from_total(point, total, self.full_hessian)

    def values(self, points: Array) -> Task[Array]:
        """For a point in each row. Outside the domain a value is infinite."""
        total = yield SumValues(points)
        return np.where(np.isfinite(total), total, np.inf)

    def recedes_along(self, direction: Array) -> Task[bool]:
        """Whether some row's loss falls for ever that way, and none rises."""
        rising, falling = yield CountReceding(direction)
        return bool(falling and not rising)
