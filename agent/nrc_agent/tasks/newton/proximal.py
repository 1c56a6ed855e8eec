"""Proximal Newton, for an L1 penalty or constraints that all agents know (Lee, Sun and Saunders, "Proximal
Newton-type methods for minimizing composite functions").

It is damped.py with another Newton point: the minimiser of the quadratic model plus the penalty, over the region.
Once the steps stay on one face (face.py) the problem is smooth there, and the same evidence shows that x* is found.
"""

import dataclasses
from math import inf

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import TINY, Array, norm, scale_of
from nrc_agent.constraints.quadratic import Infeasible, Solution, minimise
from nrc_agent.constraints.resolve import feasible_point
from nrc_agent.tasks.newton import convergence, diagnosis
from nrc_agent.tasks.newton.convergence import PERTURBATION, ROUNDING_STEP, STEADY
from nrc_agent.tasks.newton.damped import (
    CURVATURE_CONDITION,
    FALLS_SHORT,
    FAR_FROM_THE_END,
    HALVED,
    SUFFICIENT_DECREASE,
)
from nrc_agent.tasks.newton.damping import Damping
from nrc_agent.tasks.newton.face import Face, FaceModel
from nrc_agent.tasks.newton.line_search import AS_GOOD, NEAR_BEST
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.state import LONG_RUNS, MEASURABLE, MOST_ITERATIONS, RUNAWAY, SIGNIFICANT, NewtonState
from nrc_agent.tasks.task import Task
from nrc_protocol.messages import Verdict

_MOST_STAGNANT_STEPS = 25  # each solves a quadratic programme, so it gives up sooner than damped Newton
_MOST_SHORT_STEPS = 3  # one more than there, because a change of face also shortens a step
# After the first few steps, so short a one on a face that is not clear is only the subproblem's rounding.
_LOST_STEP = 0.1  # of the tolerance
_FIRST_STEPS = 3
_PENALTY_ROUNDING = 1e-15  # of the L1 penalty, which is a sum of its own
_SAFE_STEP = 0.1  # of the least multiplier: a longer step could set a fixed entry free
_ROUNDINGS_TO_SNAP = 64  # an entry this near to a bound, after its centring is undone, is on it
SNAPPING_SHARE = 1e-3  # of the tolerance: the most by which an entry is moved to 0 or to a bound

# The line search. Each damped step takes a quadratic programme, so its grid is coarser than line_search.py's.
_WEIGHTS = 2.0 ** np.array([-24, -16, -10, -6, -3, -1, 1, 3, 6, 10, 16, 24.0])  # times the last
_GRID_SHIFT = 2.0**44  # so that the next grid overlaps this one by a little
_WEIGHT_RANGE = (1e-100, 1e100)  # so that no grid overflows
# Of Newton's step. Those just short of 1 serve a cost that is not defined on the bound where the step ends.
_MULTIPLES = np.array(
    [0.99, 0.9, 0.75, *2.0 ** -np.arange(1, 9), *4.0 ** -np.arange(5, 11), 1, 2, 3, 4, 8, 16, 64, 256, 4096]
)
_MOST_PASSES = 4
_MOST_CANDIDATES = 4  # of the best, that are tried in turn, because a derivative may not be finite where the value is
_BACKTRACKING = 4.0 ** -np.arange(1, 12)  # shares of a step, down to 2e-7


class ProximalNewton:
    def __init__(self, problem: Problem, state: NewtonState) -> None:
        self._problem = problem
        self._cost = problem.cost
        self._state = state
        self._region = problem.centred_region

    def iteration(self) -> Task[NewtonResult | None]:
        state = self._state
        if state.evaluation is None:
            return (yield from self._start())
        current = state.current
        if state.iterations > MOST_ITERATIONS:
            return (yield from self._give_up("stalled"))
        if norm(current.point) > RUNAWAY:
            return (yield from self._give_up("unbounded"))
        solution = self._solve_subproblem(current.hessian)
        if not solution:
            result = yield from diagnosis.not_convex(self._problem, current)
            return result or (yield from self._search_line(None, None))
        newton_point = solution.x
        face = Face(self._region, current, solution)
        model = self._model_on(face, solution)
        state.error = norm(self._problem.centring.step_to_user(newton_point - current.point)) / scale_of(state.estimate)

        stays_on_face = model is not None and face.joins(current.point, newton_point)
        if model and stays_on_face and (result := (yield from self._test_convergence(model))):
            rounding = self._problem.centring.bound_to_user(face.rounding) + model.entry_bounds * model.rounding
            result = dataclasses.replace(result, multipliers=solution.multipliers)
            return self._snapped_result(result, PERTURBATION * rounding)
        predicted = self._predicted_decrease(newton_point)
        is_flat = not model and solution.optimal and predicted <= MEASURABLE * current.value_rounding
        is_lost = not model and state.error <= _LOST_STEP * self._problem.tolerance and state.iterations > _FIRST_STEPS
        if is_flat or is_lost or state.stagnant_steps > _MOST_STAGNANT_STEPS:
            return (yield from self._give_up("singular", face))
        if state.iterations in LONG_RUNS and (
            result := (yield from diagnosis.collinear_or_separable(self._problem, current))
        ):
            return result

        if state.needs_line_search and predicted > SIGNIFICANT * current.value_rounding:
            return (yield from self._search_line(newton_point, face))
        return (yield from self._try_newton_point(newton_point, model, face))

    def _start(self) -> Task[NewtonResult | None]:
        starts = np.array([feasible_point(self._region, start) for start in self._state.starts])
        best = 0
        if len(starts) > 1:
            values = yield from self._cost.values(starts)
            best = int((values + np.abs(starts) @ self._region.l1).argmin())
        first = yield from self._cost.evaluate(starts[best])
        self._move_to(first)
        return None if first.is_finite else self._end("walled")

    def _solve_subproblem(self, hessian: Array) -> Solution | None:
        """None unless the quadratic programme is convex."""
        current = self._state.current
        try:
            return minimise(self._region, hessian, current.gradient, current.point)
        except (Infeasible, np.linalg.LinAlgError):
            return None

    def _model_on(self, face: Face, solution: Solution) -> FaceModel | None:
        """None unless the subproblem is solved, and has no other minimiser."""
        if not solution.optimal:
            return None
        current = self._state.current
        try:
            return FaceModel(current, self._problem.centring, face, face.factorise(current), solution.x)
        except np.linalg.LinAlgError:
            return None

    def _predicted_decrease(self, point: Array) -> float:
        """By the gradient, and with the penalty."""
        current = self._state.current
        return -float(current.gradient @ (point - current.point)) - self._region.penalty_change(current.point, point)

    def _decrease(self, value: float, point: Array) -> float:
        current = self._state.current
        return current.value - value - self._region.penalty_change(current.point, point)

    def _test_convergence(self, model: FaceModel) -> Task[NewtonResult | None]:
        problem = self._problem
        state = self._state
        previous = state.previous
        step_norm = model.norm(model.step)
        change = model.curvature_change(previous) if previous else inf
        may_be_singular = previous and change > STEADY and convergence.overshoot_in_tolerances(problem, model) <= 1
        if may_be_singular and (result := (yield from convergence.by_overshoot(problem, model))):
            return result
        if step_norm <= ROUNDING_STEP * model.rounding:
            result = convergence.by_rounding_bound(problem, model)
            return result or (yield from convergence.by_perturbation(problem, model, model.rounding))
        if not previous or change > STEADY or step_norm > _SAFE_STEP * model.face.least_multiplier:
            return None
        contraction = step_norm / max(model.norm(state.current.point - previous.point), TINY)
        if contraction > HALVED and model.face.joins(previous.point, model.newton_point):
            # Rounding is blamed for a missed tolerance only when this has happened twice.
            result = yield from convergence.by_coarse_rounding(problem, model, step_norm)
            is_second_time = state.model_misleads
            state.model_misleads = True
            return result if result and (is_second_time or result.verdict == "converged") else None
        return (yield from convergence.by_contraction(problem, model, max(change, contraction)))

    def _try_newton_point(self, point: Array, model: FaceModel | None, face: Face | None) -> Task[NewtonResult | None]:
        state = self._state
        current = state.current
        if state.took_full_step:
            state.estimate = self._snapped(self._problem.centring.to_user(point))
        trial = yield from self._cost.evaluate(point)
        step = point - current.point
        slope_change = float((trial.gradient - current.gradient) @ step)
        predicted = self._predicted_decrease(point)
        rounding = current.value_rounding + _PENALTY_ROUNDING * self._region.penalty(point)
        is_measurable = predicted > MEASURABLE * rounding
        if is_measurable:
            decreases = self._decrease(trial.value, point) >= SUFFICIENT_DECREASE * predicted
        else:
            is_steady = model is not None and model.curvature_change(trial) <= STEADY
            decreases = is_steady or _meets_curvature_condition(slope_change, predicted)
        if not (trial.is_finite and decreases):
            state.estimate = self._snapped(self._problem.centring.to_user(current.point))
            return (yield from self._search_line(point, face) if is_measurable else self._backtrack(point, face))

        modelled_slope_change = float(step @ current.hessian @ step)
        is_short = is_measurable and (not model or slope_change < (1 - FALLS_SHORT) * modelled_slope_change)
        state.short_steps = state.short_steps + 1 if is_short else 0
        is_far = state.error > FAR_FROM_THE_END * self._problem.tolerance
        state.needs_line_search = state.short_steps >= _MOST_SHORT_STEPS and is_far
        self._move_to(trial, full_step=True)
        return None

    def _backtrack(self, newton_point: Array, face: Face | None) -> Task[NewtonResult | None]:
        """The values are too close to compare, so go by the slope."""
        current = self._state.current
        step = newton_point - current.point
        predicted = self._predicted_decrease(newton_point)
        for share in _BACKTRACKING:
            trial = yield from self._cost.evaluate(self._region.clipped(current.point + share * step))
            slope_change = float((trial.gradient - current.gradient) @ step)
            if trial.is_finite and _meets_curvature_condition(slope_change, predicted):
                self._move_to(trial)
                return None
        return (yield from self._give_up("stalled" if trial.is_finite else "walled", face))

    def _search_line(self, newton_point: Array | None, face: Face | None) -> Task[NewtonResult | None]:
        """Newton's step is too long, too short, or does not exist. One pass compares many others."""
        state = self._state
        current = state.current
        damping = state.damping or Damping.first(current)
        for attempt in range(_MOST_PASSES):
            points, weights = self._damped_points(damping)
            if attempt == 0 and newton_point is not None:
                points += self._multiples_toward(newton_point)
            decreases = yield from self._decreases_at(points)
            if decreases.max(initial=-inf) > current.value_rounding:
                break
            # The metric from earlier steps may be the trouble. Failing that, all steps were too long.
            damping = Damping.first(current) if attempt == 0 else replace(damping, weight=damping.weight * _GRID_SHIFT)
        else:
            if newton_point is not None:
                return (yield from self._backtrack(newton_point, face))
            return (yield from self._give_up("walled" if (decreases == -inf).all() else "stalled"))

        state.damping = _with_best_weight(damping, weights, decreases[: len(weights)])
        state.short_steps = 0
        of_full_step = [decrease for decrease, point in zip(decreases, points, strict=True) if point is newton_point]
        state.needs_line_search = not (of_full_step and of_full_step[0] >= NEAR_BEST * decreases.max())
        for best in np.argsort(-decreases)[:_MOST_CANDIDATES]:
            if decreases[best] > 0:
                trial = yield from self._cost.evaluate(points[best])
                if trial.is_finite:
                    self._move_to(trial)
                    return None
        return self._end("walled")

    def _damped_points(self, damping: Damping) -> tuple[list[Array], list[float]]:
        """Ever more damped Newton points, and their weights."""
        points = []
        weights = []
        for weight in damping.weight * _WEIGHTS:
            if solution := self._solve_subproblem(self._state.current.hessian + weight * damping.metric):
                points.append(solution.x)
                weights.append(float(weight))
        return points, weights

    def _multiples_toward(self, newton_point: Array) -> list[Array]:
        """Those that stay in the region. The full step is among them, as the very same array."""
        region = self._region
        start = self._state.current.point
        points = []
        for multiple in _MULTIPLES:
            point = newton_point if multiple == 1 else region.clipped(start + multiple * (newton_point - start))
            if multiple <= 1 or (region.row_excess(point) <= region.row_rounding(point)).all():
                points.append(point)
        return points

    def _decreases_at(self, points: list[Array]) -> Task[Array]:
        if not points:
            return np.zeros(0)
        values = yield from self._cost.values(np.array(points))
        return np.array([self._decrease(value, point) for value, point in zip(values, points, strict=True)])

    def _move_to(self, iterate: Evaluation, *, full_step: bool = False) -> None:
        state = self._state
        last = state.evaluation
        least = SIGNIFICANT * iterate.value_rounding
        is_stagnant = last is not None and self._decrease(iterate.value, iterate.point) <= least
        state.move_to(iterate, self._problem.centring, significant=not is_stagnant, full_step=full_step)
        state.previous = last if full_step else None
        state.estimate = self._snapped(state.estimate)

    def _snapped(self, x: Array, errors: Array | float = 0.0) -> Array:
        """The user's x, with each entry that cannot be told from 0 or from a bound put exactly there."""
        assert self._problem.region
        centring = self._problem.centring
        near = _ROUNDINGS_TO_SNAP * centring.rounding(centring.from_user(x)) + errors
        return self._problem.region.snapped(np.where(np.abs(x) <= errors, 0.0, x), near)

    def _snapped_result(self, result: NewtonResult, errors: Array) -> NewtonResult:
        most = SNAPPING_SHARE * self._problem.tolerance * scale_of(result.x)
        return dataclasses.replace(result, x=self._snapped(result.x, np.minimum(errors, most)))

    def _give_up(self, verdict: Verdict, face: Face | None = None) -> Task[NewtonResult]:
        current = self._state.current
        if result := (yield from diagnosis.collinear_or_separable(self._problem, current)):
            return result
        blamed = []
        if face and face.basis.size:
            curvatures, vectors = np.linalg.eigh(face.basis.T @ current.hessian @ face.basis)
            flat_directions = face.basis @ vectors[:, curvatures < diagnosis.SINGULAR]
            scales = np.maximum(np.linalg.norm(face.basis, axis=1), TINY)
            blamed = diagnosis.variables_in(self._problem, flat_directions, scales)
        if verdict == "singular" and self._state.model_misleads and not blamed:
            verdict = "stalled"
        return self._end(verdict, blamed)

    def _end(self, verdict: Verdict, blamed: list[int] | None = None) -> NewtonResult:
        x = self._snapped(self._problem.centring.to_user(self._state.current.point))
        return NewtonResult(verdict, x, blamed=blamed or [])


def _meets_curvature_condition(slope_change: float, predicted_decrease: float) -> bool:
    """The slope along the step began at minus the predicted decrease."""
    return slope_change <= (1 + CURVATURE_CONDITION) * abs(predicted_decrease)


def _with_best_weight(damping: Damping, weights: list[float], decreases: Array) -> Damping:
    """The largest of those that do equally well, so that the weight does not drift toward 0."""
    helpful = np.flatnonzero(decreases >= AS_GOOD * decreases.max(initial=TINY))
    return replace(damping, weight=float(np.clip(weights[helpful[-1]], *_WEIGHT_RANGE))) if len(helpful) else damping
