"""Damped Newton, for a smooth problem (Nocedal and Wright, chapter 3).

An iteration builds the quadratic model at the iterate, and asks whether x* has been found (convergence.py). If not, it
evaluates the Newton point, and moves there if Armijo's test holds. That is one pass, which also gives the next model.
Otherwise, or where the Hessian is not definite, a line search compares many steps (line_search.py).

Near x*, rounding hides the decrease. The slope at the new point then decides, as in the approximate Wolfe conditions
of Hager and Zhang, "A new conjugate gradient method with guaranteed descent and an efficient line search".
"""

from math import inf, sqrt

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import LEAST_CURVATURE, TINY, Array, irregular, norm, scale_of
from nrc_agent.tasks.newton import convergence, diagnosis
from nrc_agent.tasks.newton.convergence import ROUNDING_STEP, SLOWEST_CONTRACTION, STEADY
from nrc_agent.tasks.newton.line_search import line_search
from nrc_agent.tasks.newton.model import Model, model_at
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.state import LONG_RUNS, MEASURABLE, MOST_ITERATIONS, RUNAWAY, SIGNIFICANT, NewtonState
from nrc_agent.tasks.task import Task
from nrc_protocol.messages import Verdict

# Shares of the decrease that the slope predicts for a step.
SUFFICIENT_DECREASE = 0.2  # Armijo's constant; a quadratic gains 0.5
CURVATURE_CONDITION = 0.6  # the most that the slope may rise above 0. On a quadratic this is Armijo's test
FALLS_SHORT = 0.28  # the slope that is left after a short step. That of x⁴ keeps 0.30, and that of eˣ 0.37

HALVED = 0.5  # a step that leaves more of the gradient has not done what its model said
_MOST_SHORT_STEPS = 2  # in a row, before a line search looks further ahead
FAR_FROM_THE_END = 1e3  # tolerances. Nearer than that, short steps are needed for the evidence of an overshoot
_SUSPICIOUS_STAGNATION = 3  # steps, after which the table is looked at
_MOST_STAGNANT_STEPS = 60  # each may still halve the error, and a float has 53 bits
_ITERATIONS_BETWEEN_ROUNDING_TESTS = 4  # a test takes up to four passes

_BACKTRACKING = 4.0 ** -np.arange(1, 16)  # shares of a step, down to 1e-9
_RETREATS = (1.0, 0.5, 0.1)  # of a step to where the value is finite, but a derivative might not be
_PERTURBATION = 0.1  # of the tolerance, by which to step off a point with no curvature

_LOOKS_LIKE_ZERO = 0.01  # a Newton point within this share of the step from 0 may be on its way there
_MUCH_SMALLER = 0.1  # of the gradient, at 0

# The forcing term says how closely conjugate gradients solve for a step (Nocedal and Wright, section 7.1).
_LOOSEST_FORCING = 0.1
_FINAL_FORCING = 1e-4  # enough for the evidence of contraction
_FINAL_GRADIENT = 1e-7  # of its largest norm, from where the final one holds


class DampedNewton:
    def __init__(self, problem: Problem, state: NewtonState) -> None:
        self._problem = problem
        self._cost = problem.cost
        self._state = state

    def iteration(self) -> Task[NewtonResult | None]:
        state = self._state
        if state.evaluation is None:
            return (yield from self._start())
        current = state.current
        if verdict := self._reason_to_give_up():
            return (yield from self._give_up(verdict))
        model = yield from model_at(current, self._problem.centring, self._forcing_term())
        if not model:
            return (yield from self._step_without_model())
        state.error = norm(self._problem.centring.step_to_user(model.step)) / scale_of(state.estimate)

        if result := (yield from self._test_convergence(model)):
            return result
        if model.norm(model.step) <= ROUNDING_STEP * model.rounding:
            if result := (yield from convergence.by_perturbation(self._problem, model, model.rounding)):
                return result
            if state.rounding_tested_at is not None:
                return (yield from self._leave_flat_point())
            state.rounding_tested_at = state.iterations
        if self._suspects_the_table() and (
            result := (yield from diagnosis.collinear_or_separable(self._problem, current))
        ):
            return result

        if state.needs_line_search and -current.gradient @ model.step > SIGNIFICANT * current.value_rounding:
            return (yield from self._search_line(model.step))
        return (yield from self._try_newton_step(model))

    def _start(self) -> Task[NewtonResult | None]:
        starts = self._state.starts
        best = 0
        if len(starts) > 1:
            values = yield from self._cost.values(starts)
            best = int(values.argmin())
        first = yield from self._cost.evaluate(starts[best])
        self._move_to(first)
        return None if first.is_finite else self._end("walled")

    def _reason_to_give_up(self) -> Verdict | None:
        state = self._state
        if norm(state.current.point) > RUNAWAY:
            return "unbounded"
        if state.iterations > MOST_ITERATIONS:
            return "stalled"
        return "singular" if state.stagnant_steps > _MOST_STAGNANT_STEPS else None

    def _forcing_term(self) -> float:
        """A rough step will do far from x*. The root of the gradient's fall keeps the convergence superlinear."""
        state = self._state
        gradient_norm = norm(state.current.gradient / np.sqrt(np.maximum(state.current.diagonal, LEAST_CURVATURE)))
        state.largest_gradient = max(state.largest_gradient, gradient_norm, TINY)
        if state.contraction is not None and gradient_norm < _FINAL_GRADIENT * state.largest_gradient:
            return _FINAL_FORCING
        return min(_LOOSEST_FORCING, sqrt(gradient_norm / state.largest_gradient))

    def _test_convergence(self, model: Model) -> Task[NewtonResult | None]:
        """By what the last step has shown."""
        state = self._state
        if state.contraction is not None:
            return (yield from convergence.by_contraction(self._problem, model, state.contraction))
        if state.took_full_step and convergence.overshoot_in_tolerances(self._problem, model) <= 1:
            state.tried_overshoot = True
            return (yield from convergence.by_overshoot(self._problem, model))
        return None

    def _suspects_the_table(self) -> bool:
        state = self._state
        is_slow = state.stagnant_steps == _SUSPICIOUS_STAGNATION or state.iterations in LONG_RUNS
        return is_slow and state.contraction is None and not self._problem.penalised

    def _try_newton_step(self, model: Model) -> Task[NewtonResult | None]:
        state = self._state
        current = state.current
        if (yield from self._try_zero(model)):
            return None
        if state.took_full_step:
            state.estimate = self._problem.centring.to_user(model.newton_point)
        trial = yield from self._cost.evaluate(model.newton_point)
        change = model.curvature_change(trial)
        gradient_left = inf
        if trial.is_finite:
            gradient_left = model.dual_norm(trial.gradient) / max(model.dual_norm(current.gradient), TINY)

        state.model_misleads = change <= STEADY and gradient_left > HALVED
        if state.model_misleads and self._may_test_rounding():
            state.rounding_tested_at = state.iterations
            rounding = max(model.norm(model.step) * max(gradient_left, 1), model.rounding)
            if result := (yield from convergence.by_coarse_rounding(self._problem, model, rounding)):
                return result
            trial = yield from self._cost.evaluate(model.newton_point)  # products are taken at the latest point

        predicted = -float(current.gradient @ model.step)
        final_slope = float(trial.gradient @ model.step)
        is_measurable = predicted > MEASURABLE * current.value_rounding
        if is_measurable:
            decreases = current.value - trial.value >= SUFFICIENT_DECREASE * predicted
        else:
            decreases = final_slope <= CURVATURE_CONDITION * predicted
        follows_model = change <= STEADY and gradient_left <= HALVED
        if not (trial.is_finite and (decreases or follows_model)):
            state.estimate = self._problem.centring.to_user(current.point)
            return (yield from self._search_line(model.step) if is_measurable else self._backtrack(model.step))

        self._count_short_step(model, final_slope < -FALLS_SHORT * predicted)
        self._move_to(trial, full_step=True)
        if change <= STEADY and gradient_left < SLOWEST_CONTRACTION:
            state.contraction = max(change, gradient_left)
        return None

    def _try_zero(self, model: Model) -> Task[bool]:
        """An error that is relative to the size of x never gets small on the way to 0. True if it has moved there."""
        state = self._state
        if state.contraction is None or state.tried_zero:
            return False
        x = self._problem.centring.to_user(model.newton_point)
        if not (np.abs(x) <= _LOOKS_LIKE_ZERO * model.entry_bounds * model.norm(model.step)).all():
            return False
        state.tried_zero = True
        zero = yield from self._cost.evaluate(self._problem.centring.from_user(0 * x))
        is_better = model.dual_norm(zero.gradient) <= _MUCH_SMALLER * model.dual_norm(state.current.gradient)
        if not (is_better and model.curvature_change(zero) <= STEADY):
            return False
        self._move_to(zero)
        return True

    def _may_test_rounding(self) -> bool:
        last = self._state.rounding_tested_at
        return last is None or self._state.iterations > last + _ITERATIONS_BETWEEN_ROUNDING_TESTS

    def _count_short_step(self, model: Model, is_short: bool) -> None:
        state = self._state
        state.short_steps = state.short_steps + 1 if is_short else 0
        state.needs_line_search = state.short_steps >= _MOST_SHORT_STEPS and (
            state.tried_overshoot or convergence.overshoot_in_tolerances(self._problem, model) > FAR_FROM_THE_END
        )

    def _backtrack(self, step: Array) -> Task[NewtonResult | None]:
        """The values are too close to compare, so go by the slope."""
        current = self._state.current
        predicted = -float(current.gradient @ step)
        for share in _BACKTRACKING:
            trial = yield from self._cost.evaluate(current.point + share * step)
            no_worse = trial.value <= current.value + MEASURABLE * trial.value_rounding
            if trial.is_finite and no_worse and trial.gradient @ step <= CURVATURE_CONDITION * predicted:
                self._move_to(trial)
                return None
        return (yield from self._give_up("stalled" if trial.is_finite else "walled"))

    def _step_without_model(self) -> Task[NewtonResult | None]:
        """The Hessian is not clearly definite."""
        current = self._state.current
        if result := (yield from diagnosis.not_convex(self._problem, current)):
            return result
        origin = None if current.point.any() else current
        is_slow = not self._problem.penalised and self._state.iterations in LONG_RUNS
        if origin or is_slow:
            result = yield from diagnosis.collinear_or_separable(self._problem, current, origin)
        return result or (yield from self._search_line(None))

    def _search_line(self, newton_step: Array | None) -> Task[NewtonResult | None]:
        state = self._state
        current = state.current
        found = yield from line_search(self._cost, current, newton_step, state.damping)
        if found.step is None and state.damping:  # the metric from earlier steps may be the trouble
            found = yield from line_search(self._cost, current, newton_step, None)
        if found.step is None:
            if found.at_edge:
                return self._end("walled")
            return (yield from self._leave_flat_point() if newton_step is None else self._backtrack(newton_step))
        state.damping = found.damping
        state.needs_line_search = not found.newton_step_suffices
        state.short_steps = 0
        for share in _RETREATS:
            trial = yield from self._cost.evaluate(current.point + share * found.step)
            if trial.is_finite:
                self._move_to(trial)
                return None
        return self._end("walled")

    def _leave_flat_point(self) -> Task[NewtonResult | None]:
        """No step helps, and the Hessian is singular or changes within rounding.

        The iterate may be a minimum with no curvature. That can be confirmed only on the way to it, so step off, once.
        """
        state = self._state
        if state.tried_perturbation or self._problem.has_table:
            return (yield from self._give_up("singular"))
        x = state.current.point  # with no table, nothing is centred
        perturbation = _PERTURBATION * convergence.entry_tolerances(self._problem, x) * irregular(len(x), 0)
        trial = yield from self._cost.evaluate(x + perturbation)
        if not trial.is_finite:
            return self._end("walled")
        state.tried_perturbation = True
        state.needs_line_search = False
        self._move_to(trial)
        return None

    def _move_to(self, iterate: Evaluation, *, full_step: bool = False) -> None:
        last = self._state.evaluation
        significant = last is None or last.value - iterate.value > SIGNIFICANT * iterate.value_rounding
        self._state.move_to(iterate, self._problem.centring, significant=significant, full_step=full_step)

    def _give_up(self, verdict: Verdict) -> Task[NewtonResult]:
        current = self._state.current
        if result := (yield from diagnosis.collinear_or_separable(self._problem, current)):
            return result
        if verdict == "singular" and self._state.model_misleads:
            verdict = "stalled"
        return self._end(verdict, diagnosis.flat_variables(self._problem, current))

    def _end(self, verdict: Verdict, blamed: list[int] | None = None) -> NewtonResult:
        return NewtonResult(verdict, self._problem.centring.to_user(self._state.current.point), blamed=blamed or [])
