"""A barrier: an agent answers, with no numbers, once its method's variables are near enough to the task's answer.

No agent has the whole of that answer. Each compares its private variables, and the shared ones that it holds.
"""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.blocks import own_estimate, proposed_point
from nrc_agent.aggregation.elimination import TaskEstimate, task_estimate
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array, norm
from nrc_agent.cvxpy.cost import CoupledCost


class PassedPrivate(Struct):
    """The agent ends on these, because ending takes a few rounds, in which its method may leave the tolerance."""

    estimate: Array
    private: Array | None


class CheckPrivate(Query, frozen=True):
    kind = "check-private"

    distance: float

    def is_valid(self, oracle: LocalOracle) -> bool:
        if isinstance(oracle.cost, CoupledCost):
            return proposed_point(oracle) is not None
        return oracle.recall(TaskEstimate) is not None

    def is_ready(self, oracle: LocalOracle) -> bool:
        cost = oracle.cost
        if not isinstance(cost, CoupledCost):
            return norm(oracle.estimate - task_estimate(oracle)) <= self.distance
        point = proposed_point(oracle)
        if point is None or oracle.private_estimate is None:
            return False
        answer = cost.users_variables(point.private, own_estimate(oracle, point.border))
        return norm(cost.users_variables(oracle.private_estimate, oracle.estimate) - answer) <= self.distance

    def term(self, oracle: LocalOracle) -> Array:
        private = oracle.private_estimate
        oracle.keep(PassedPrivate(oracle.estimate.copy(), None if private is None else private.copy()))
        return np.zeros(0)
