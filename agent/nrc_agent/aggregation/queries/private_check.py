"""A barrier: an agent answers, with no numbers, once its method's private variables are near enough to the answer."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.blocks import private_variables
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array, norm
from nrc_agent.cvxpy.cost import CoupledCost


class PassedPrivate(Struct):
    """The agent ends on these, because ending takes a few rounds, in which its method may leave the tolerance."""

    prices: Array
    private: Array


class CheckPrivate(Query, frozen=True):
    kind = "check-private"

    distance: float  # from the interior-point method's answer, which the agent holds

    def is_valid(self, oracle: LocalOracle) -> bool:
        return isinstance(oracle.cost, CoupledCost) and private_variables(oracle) is not None

    def is_ready(self, oracle: LocalOracle) -> bool:
        answer = private_variables(oracle)
        assert isinstance(oracle.cost, CoupledCost) and answer is not None and oracle.private_estimate is not None
        values = oracle.cost.programme().users_values
        return norm(values(oracle.private_estimate) - values(answer)) <= self.distance

    def term(self, oracle: LocalOracle) -> Array:
        assert oracle.private_estimate is not None
        oracle.keep(PassedPrivate(oracle.estimate.copy(), oracle.private_estimate.copy()))
        return np.zeros(0)
