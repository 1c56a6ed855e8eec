"""Proximal Newton on a working set, for more variables than a Hessian can hold (as in Johnson and Guestrin's Blitz,
and the active-set strategy of glmnet).

Most entries stay at zero or at a bound, and proximal.py runs on the others. One pass then gives the whole gradient,
which shows whether any entry that stayed would gain by moving. The set grows by those that gain most, until none would.
"""

import dataclasses

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.queries.evaluation import EvaluateBlock, Evaluation
from nrc_agent.common import limits
from nrc_agent.common.arrays import LEAST_CURVATURE, Array, Mask
from nrc_agent.constraints.resolve import feasible_point
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.pooled_cost import PooledCost
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.proximal import ProximalNewton
from nrc_agent.tasks.newton.state import NewtonState
from nrc_agent.tasks.task import Task
from nrc_protocol.messages import Verdict

_LEAST_GROWTH = 100  # entries, whose Hessian is still small. A larger set may double
_MOST_ENLARGEMENTS = 100  # doubling needs only a few, so by then entries are going in and out
_WEAKLY_ACTIVE = 1e-6  # an entry whose multiplier is under this share of its gradient's terms is taken in too
_MAY_IMPROVE: tuple[Verdict, ...] = ("converged", "precision", "singular")  # on a larger set


class WorkingSetState(Struct):
    newton: NewtonState  # of the working set's entries, once there is one
    entries: list[int] = []
    anchor: Array | None = None  # a whole point, at which the other entries stay
    enlargements: int = 0

    @property
    def estimate(self) -> Array:
        return self.embedded(self.newton.estimate) if self.entries else self.newton.estimate

    @property
    def error(self) -> float:
        return self.newton.error

    @property
    def evaluation(self) -> Evaluation | None:
        return self.newton.evaluation

    def embedded(self, part: Array) -> Array:
        assert self.anchor is not None
        whole = self.anchor.copy()
        whole[self.entries] = part
        return whole


@dataclasses.dataclass(frozen=True)
class _CostOnWorkingSet(PooledCost):
    state: WorkingSetState

    def evaluate(self, point: Array) -> Task[Evaluation]:
        total = yield EvaluateBlock(self.state.embedded(point), self.state.entries)
        return Evaluation.from_total(point, total, full_hessian=True)

    def values(self, points: Array) -> Task[Array]:
        return super().values(np.array([self.state.embedded(point) for point in points]))

    def recedes_along(self, direction: Array) -> Task[bool]:
        whole = np.zeros_like(self.state.embedded(direction))
        whole[self.state.entries] = direction
        return super().recedes_along(whole)


class WorkingSet:
    def __init__(self, problem: Problem, state: WorkingSetState) -> None:
        self._problem = problem
        self._region = problem.centred_region
        self._state = state

    def iteration(self) -> Task[NewtonResult | None]:
        state = self._state
        if not state.entries:
            # With a penalty, the last start is the sparsest.
            start = state.newton.starts[-1 if self._region.l1.any() else 0]
            return (yield from self._enlarge(feasible_point(self._region, start), None))
        subproblem = self._subproblem()
        result = yield from ProximalNewton(subproblem, state.newton).iteration()
        if result is None:
            return None
        point = state.embedded(subproblem.centring.from_user(result.x))
        blamed = [state.entries[place] for place in result.blamed]
        return (yield from self._enlarge(point, dataclasses.replace(result, x=state.embedded(result.x), blamed=blamed)))

    def _subproblem(self) -> Problem:
        whole = self._problem
        assert whole.region
        entries = np.array(self._state.entries, dtype=np.intp)
        centring = Centring(whole.centring.means[entries], whole.centring.blocks) if whole.has_table else whole.centring
        cost = _CostOnWorkingSet(full_hessian=True, state=self._state)
        return dataclasses.replace(
            whole, cost=cost, centring=centring, region=whole.region.subset(entries), intercepts=()
        )

    def _enlarge(self, point: Array, result: NewtonResult | None) -> Task[NewtonResult | None]:
        """Returns the result on the last set, if no larger one could improve on it."""
        state = self._state
        centring = self._problem.centring
        at = yield from self._problem.cost.evaluate(point)
        state.newton.evaluation = at
        upward, downward = self._one_sided_derivatives(at)
        gains = _WEAKLY_ACTIVE * (at.gradient_size + self._region.l1) - np.minimum(upward, downward)
        entering = gains >= 0
        entering[state.entries] = False
        if result and (not entering.any() or result.verdict not in _MAY_IMPROVE):
            return result

        chosen = self._indispensable(point, is_free=upward == -downward)
        chosen[state.entries] |= (gains >= 0)[state.entries]
        room = (limits.FULL_HESSIAN_DIMENSION - self._in_every_block(chosen).sum()) // centring.blocks
        if not at.is_finite:
            return NewtonResult("walled", centring.to_user(point))
        if room <= 0 or state.enlargements > _MOST_ENLARGEMENTS:
            return NewtonResult("crowded", centring.to_user(point))
        scaled_gains = gains / np.sqrt(np.maximum(at.diagonal, LEAST_CURVATURE))
        ranked = np.argsort(-np.where(entering, scaled_gains, -np.inf))
        growth = min(room, entering.sum(), max(_LEAST_GROWTH, chosen.sum()))
        chosen[ranked[: max(1, growth)]] = True

        state.entries = np.flatnonzero(self._in_every_block(chosen)).tolist()
        state.anchor = point
        state.enlargements += 1
        state.newton.restart(point[state.entries])
        state.newton.estimate = centring.to_user(point)[state.entries]
        return None

    def _one_sided_derivatives(self, at: Evaluation) -> tuple[Array, Array]:
        """Of moving each entry up and down, with the penalty. A move that is not allowed has an infinite one."""
        region = self._region
        upward = at.gradient + np.where(at.point >= 0, region.l1, -region.l1)
        downward = np.where(at.point <= 0, region.l1, -region.l1) - at.gradient
        return np.where(at.point < region.upper, upward, np.inf), np.where(at.point > region.lower, downward, np.inf)

    def _indispensable(self, point: Array, is_free: Mask) -> Mask:
        """Where columns are centred only an entry at 0 can be left out, because the intercept depends on the others."""
        chosen = (point != 0) if self._problem.has_table else is_free
        chosen = chosen | np.asarray(self._region.rows.any(axis=0))
        chosen[self._problem.centring.intercepts()] = True
        return np.asarray(chosen)

    def _in_every_block(self, chosen: Mask) -> Mask:
        """A column that is in the set for one class is in it for all, so that the blocks keep one shape."""
        blocks = self._problem.centring.blocks
        return np.tile(chosen.reshape(blocks, -1).any(axis=0), blocks)
