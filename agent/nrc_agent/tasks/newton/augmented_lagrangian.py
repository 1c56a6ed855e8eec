"""The method of multipliers, where some agents have constraints of their own (Nocedal and Wright, section 17.3).

The root never learns the constraints. It minimises the sum of the agents' augmented Lagrangians, has them update their
multipliers, and repeats until they say that nothing is off. If that stalls, it looks for any feasible point.
"""

from math import inf, sqrt

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.aggregation.queries.multipliers import UpdateMultipliers
from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.tasks.newton.damping import Damping
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.proximal import ProximalNewton
from nrc_agent.tasks.newton.state import NewtonState
from nrc_agent.tasks.task import Task

_FIRST_PENALTY, _PENALTY_GROWTH = 30.0, 10.0
_QUICK = 3e-3  # of what was off, the most that may be left if the penalty parameter is to stay
_HOLDS, _NEARLY = 1e-12, 1e-9  # of the size of x, in the metric. The second will do where no more can be had
_MOST_UPDATES = 60
_CAN_GO_ON = ("converged", "precision", "singular", "stalled")


class MultiplierState(Struct):
    newton: NewtonState
    metric: Array | None = None  # from the first evaluation
    penalty: float = _FIRST_PENALTY
    off: float = inf  # the distance by which the constraints were off at the last update
    first_off: float = 0.0
    x: Array | None = None  # where that was
    updates: int = 0
    stalls: int = 0  # updates in a row that did not help
    probing: bool = False  # it is looking for any feasible point
    feasible: bool = False  # it has found one

    @property
    def estimate(self) -> Array:
        return self.newton.estimate

    @property
    def error(self) -> float:
        return self.newton.error

    @property
    def evaluation(self) -> Evaluation | None:
        return self.newton.evaluation


class MethodOfMultipliers:
    def __init__(self, problem: Problem, state: MultiplierState) -> None:
        self._problem, self._state, region = problem, state, problem.centred_region
        self._inner = ProximalNewton(problem, state.newton, region.scaled(0.0) if state.probing else region)

    def _update(self, point: Array, multipliers_too: bool) -> Task[float]:
        """How far the constraints are off there. The costs change, so the descent begins anew."""
        state = self._state
        assert state.metric is not None
        (squares,) = yield UpdateMultipliers(
            point, state.metric, state.penalty, multipliers_too, float(not state.probing)
        )
        state.newton.restart(point)
        state.newton.model_misleads = False
        return sqrt(squares)

    def _start(self) -> Task[NewtonResult | None]:
        found, state = (yield from self._inner.iteration()), self._state
        if not found and state.metric is None:
            here = state.newton.current
            curvature = np.abs(here.diagonal)
            metric = np.maximum(curvature, (1e-3 if curvature.all() else 1.0) * Damping.first(here).metric.diagonal())
            state.metric = metric if metric.min() > 1e-290 else np.ones(len(metric))
            yield from self._update(here.point, multipliers_too=False)
        return found

    def iteration(self) -> Task[NewtonResult | None]:
        state, newton = self._state, self._state.newton
        if newton.evaluation is None or state.metric is None:
            return (yield from self._start())
        if state.probing:
            return (yield from self._look_for_feasible(state.metric))
        found = yield from self._inner.iteration()
        if not found or found.verdict not in _CAN_GO_ON:
            return found
        here = newton.current
        if found.verdict == "converged":
            here = replace(here, point=self._problem.centring.from_user(found.x))
        off = yield from self._update(here.point, multipliers_too=True)
        state.first_off, left = state.first_off or off, off / max(state.off, 1e-300)
        size = max(norm(np.sqrt(state.metric) * here.point), 1e-3 * state.first_off, 1e-3 * sqrt(here.value_size))
        moved = norm(found.x - state.x) / scale_of(found.x) if state.x is not None else 1.0
        error = moved * left / (1 - left) if left < 0.5 else moved
        if off <= (_NEARLY if left > 0.5 else _HOLDS) * size and (
            error <= 0.01 * self._problem.tolerance or off <= 1e-15 * size
        ):
            newton.evaluation = here
            return self._inner.snapped_result(found, 100 * off / np.sqrt(state.metric))
        state.stalls = state.stalls + 1 if left > 0.5 else 0
        state.off, state.x, state.updates = off, found.x, state.updates + 1
        if state.updates > _MOST_UPDATES or not np.isfinite(off):
            newton.evaluation = here
            return self._inner.end("unsettled")
        state.probing = state.stalls >= 2 and not state.feasible and off > _NEARLY * size
        if (left > _QUICK or state.updates == 1) and off > 1e-2 * _NEARLY * size:
            state.penalty *= _PENALTY_GROWTH
            yield from self._update(here.point, multipliers_too=False)
        return None

    def _look_for_feasible(self, metric: Array) -> Task[NewtonResult | None]:
        """The costs count for nothing meanwhile, so the value is the squared violation."""
        state, inner, here = self._state, self._inner, self._state.newton.current
        size = max(norm(np.sqrt(metric) * here.point), 1e-3 * state.first_off)
        violation = sqrt(2 * max(here.value, 0.0) / state.penalty)
        if violation > 1e-9 * size and state.newton.iterations < 100:
            solution = inner.solve_subproblem(here.hessian + 1e-10 * np.diag(np.abs(here.diagonal)))
            if solution and solution.optimal and inner.predicted_decrease(solution.x) <= 1e-8 * here.value:
                return inner.end("infeasible")
            move = inner.try_newton_point(solution.x, None, None) if solution else inner.search_line(None, None)
            if not (yield from move):
                return None
        state.probing, state.feasible = False, True
        yield from self._update(state.newton.current.point, multipliers_too=False)
        return None
