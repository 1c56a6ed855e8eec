"""A barrier: an agent answers, with no numbers, once its own estimate is near enough to x*."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array, norm, scale_of

# Shares of the tolerance. An estimate passes within the first, and may then drift to the second while the run ends.
# The rest is left for the error of x* itself.
_PASSING_SHARE = 0.6
_KEEPING_SHARE = 0.7


class PassedEstimate(Struct):
    x: Array


class CheckEstimate(Query, frozen=True):
    kind = "check"

    optimum: Vector
    tolerance: float  # for the whole of x, relative to its size
    bounds: Vector  # for the error of each entry

    def is_ready(self, oracle: LocalOracle) -> bool:
        return self._is_within(oracle.estimate, _PASSING_SHARE)

    def term(self, oracle: LocalOracle) -> Array:
        oracle.keep(PassedEstimate(oracle.estimate.copy()))
        return np.zeros(0)

    def relative_error(self, x: Array) -> float:
        return norm(x - self.optimum) / scale_of(self.optimum)

    def estimate_to_end_on(self, oracle: LocalOracle, x: Array) -> Array | None:
        """Ending takes a few rounds. An estimate that has left the tolerance in that time gives way to the earlier one
        that passed. None if none has, as at an agent that has lost its checkpoint."""
        passed = oracle.recall(PassedEstimate)
        if passed is None:
            return None
        return x if self._is_within(x, _KEEPING_SHARE) else passed.x

    def _is_within(self, x: Array, share: float) -> bool:
        each_entry = bool((np.abs(x - self.optimum) <= share * self.bounds).all())
        return each_entry and self.relative_error(x) <= share * self.tolerance
