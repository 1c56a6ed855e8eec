"""The search where some agents have constraints of their own, by the method of multipliers.

The root never learns the constraints. It minimises the sum of the agents' augmented costs, has them update their
multipliers, and repeats until they say that nothing is off. If that stalls, it looks for any feasible point.
"""

from math import sqrt

import numpy as np
from msgspec.structs import replace

from nrc_agent.arrays import norm, scale_of
from nrc_agent.constraints.private import MultiplierUpdate
from nrc_agent.constraints.region import Region
from nrc_agent.tasks.newton import line_search
from nrc_agent.tasks.newton.damped import Tightness
from nrc_agent.tasks.newton.problem import Finding
from nrc_agent.tasks.newton.proximal import RestrictedSearch
from nrc_agent.tasks.newton.questions import TIGHTEN, VIOLATIONS, Ask, Asking

_FIRST_STIFFNESS, _STIFFER = 30.0, 10.0
_QUICK = 3e-3  # of what was off, the most that may be left if the penalty parameter is to stay
_HOLDS, _NEARLY = 1e-12, 1e-9  # of the size of x, in the metric. The second will do where no more can be had
_MOST_TIMES = 60
_CAN_GO_ON = ("converged", "precision", "singular", "stalled")


class TighteningSearch(RestrictedSearch):
    @property
    def _tightness(self) -> Tightness:
        assert self._now.tightness
        return self._now.tightness

    @property
    def region(self) -> Region:
        region = self.problem.centred_region
        return region.scaled(0.0) if self._now.tightness and self._now.tightness.probing else region

    def _tighten(self, update: bool) -> Asking[float]:
        """How far the constraints are off here. The costs change, so the descent begins anew."""
        now, state, point = self._now, self._tightness, self.here.point
        (squares,) = yield Ask(
            TIGHTEN, MultiplierUpdate(point, state.metric, state.penalty, update, not state.probing).packed()
        )
        now.here, now.starts, now.moves, now.groping, now.damping, now.misled = None, point[None], 0, False, None, False
        return sqrt(squares)

    def _first_probe(self) -> Asking[Finding | None]:
        found, now = (yield from super()._first_probe()), self._now
        if not found and not now.tightness:
            curvature = np.abs(self.here.diagonal)
            metric = np.maximum(
                curvature, (1e-3 if curvature.all() else 1.0) * line_search.fresh_damping(self.here).metric.diagonal()
            )
            now.tightness = Tightness(metric if metric.min() > 1e-290 else np.ones(len(metric)), _FIRST_STIFFNESS)
            yield from self._tighten(update=False)
        return found

    def _next_move(self) -> Asking[Finding | None]:
        state = self._now.tightness = replace(self._tightness)  # the saved progress keeps the old one
        if state.probing:
            return (yield from self._look_for_feasible(state))
        found = yield from super()._next_move()
        if not found or found.verdict not in _CAN_GO_ON:
            return found
        if found.verdict == "converged":
            self._now.here = replace(self.here, point=self.problem.centring.from_user(found.x))
        here = self.here
        off = yield from self._tighten(update=True)
        state.first_off, left = state.first_off or off, off / max(state.off, 1e-300)
        size = max(norm(np.sqrt(state.metric) * here.point), 1e-3 * state.first_off, 1e-3 * sqrt(here.value_size))
        moved = norm(found.x - state.x) / scale_of(found.x) if state.x is not None else 1.0
        error = moved * left / (1 - left) if left < 0.5 else moved
        if off <= (_NEARLY if left > 0.5 else _HOLDS) * size and (
            error <= 0.01 * self.problem.tolerance or off <= 1e-15 * size
        ):
            self._now.here = here
            unseen = 100 * off / np.sqrt(state.metric)
            x = self._tidy(found.x, np.minimum(unseen, 1e-3 * self.problem.tolerance * scale_of(found.x)))
            (violations,) = yield Ask(VIOLATIONS, x)
            return Finding("violated", x) if violations else replace(found, x=x)
        state.stalls = state.stalls + 1 if left > 0.5 else 0
        state.off, state.x, state.times = off, found.x, state.times + 1
        if state.times > _MOST_TIMES or not np.isfinite(off):
            self._now.here = here
            return self._ends("unsettled")
        state.probing = state.stalls >= 2 and not state.feasible and off > _NEARLY * size
        if (left > _QUICK or state.times == 1) and off > 1e-2 * _NEARLY * size:
            state.penalty *= _STIFFER
            self._now.here = here
            yield from self._tighten(update=False)
        return None

    def _look_for_feasible(self, state: Tightness) -> Asking[Finding | None]:
        """The costs count for nothing meanwhile, so the value is the squared violation."""
        here = self.here
        size = max(norm(np.sqrt(state.metric) * here.point), 1e-3 * state.first_off)
        violation = sqrt(2 * max(here.value, 0.0) / state.penalty)
        if violation > 1e-9 * size and self._now.moves < 100:
            solution = self._solve(here.curvature + 1e-10 * np.diag(np.abs(here.diagonal)))
            if solution and solution.optimal and self._promise(solution.x) <= 1e-8 * here.value:
                return self._ends("infeasible")
            move = self._try(solution.x, None, None) if solution else self._look_around(None, None)
            if not (yield from move):
                return None
        state.probing, state.feasible = False, True
        yield from self._tighten(update=False)
        return None
