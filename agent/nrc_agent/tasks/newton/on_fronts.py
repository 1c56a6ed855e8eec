"""Damped Newton where each agent holds only a part of x (Nocedal and Wright, chapter 3).

The step is found by elimination, so this task never sees x or the Hessian, but only a few sums. An iteration evaluates
the Newton point, and moves there if Armijo's test holds. That is one pass, which also eliminates the Hessian for the
next step. Otherwise one more pass compares many multiples of the step. If the best is short, the damping is raised, so
that no entry moves much further next time (elimination/smooth/newton.py).

Near x*, Newton's decrement shows how fast the steps shrink. Once those that are still to come add up to a small share
of the tolerance, the point goes to the verification.
"""

import dataclasses
from math import inf, sqrt

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.queries.on_fronts import SumAlongStep, TryStep
from nrc_agent.common.arrays import LEAST_SIZE, ROUNDING, TINY, Array
from nrc_agent.elimination.smooth.front import SmoothFront
from nrc_agent.elimination.smooth.records import NewtonSums, SmoothState
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.damped import CURVATURE_CONDITION, FALLS_SHORT, SUFFICIENT_DECREASE
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE
from nrc_agent.tasks.newton.state import MEASURABLE, MOST_ITERATIONS, RUNAWAY
from nrc_agent.tasks.task import Task, iterate
from nrc_agent.tasks.verification.on_fronts import verify_on_fronts, with_cause
from nrc_protocol.messages import FLAWS, Verdict

_LEAST_DAMPING = 1e-9  # With this, an entry that has no curvature may move by a billion times its size.
_RELAXING = 10  # Each full step lowers the damping by this factor.
_MULTIPLES = np.append(2.0 ** np.arange(8, -9, -1), 4.0 ** -np.arange(5, 26))  # They go from 256 to 1e-15.
_SHORT = 0.1  # A best multiple below this shows that the step needs damping.
_MOST_SHORT_STEPS = 2  # After this many in a row that fall short, the line search looks further ahead.
_LONGEST_RUN = 9  # With this many, a doubled step is as long as the longest of the line search.
_FIRST_PROPOSAL = 1e-3  # The error must seem to be within this share of the tolerance, since each entry is judged too.
_NEXT_PROPOSAL = 1e-3  # After a failed verification it must fall by this factor, or the next would fail alike.
_SLOW = 0.95  # A step that leaves more than this share of the error, and gains nothing measurable, is rounding.
_MOST_SLOW_STEPS = 3  # After this many, the iterate is as good as it will get.
_MOST_PROPOSALS = 3  # The last of this many is asked for at the rounding of x.
_MOST_RETREATS = 3  # A value may be finite where a derivative is not, and the next best multiple is then tried.
_ROUNDINGS_IN_A_VALUE = 4  # Adding up the costs leaves about this many in their sum.


class FrontsState(Struct):
    front: SmoothState
    sums: Array  # These are the `NewtonSums` at the iterate.
    has_new_trial: bool = True  # The agents are still to be told that the last trial has become the iterate.
    damping: float = _LEAST_DAMPING
    error: float = inf  # This is the last step, relative to the size of x.
    remaining: float = inf  # This is what the steps to come seem to add up to, likewise.
    needs_line_search: bool = False
    propose_below: float = _FIRST_PROPOSAL
    iterations: int = 0
    proposals: int = 0
    short_steps: int = 0
    slow_steps: int = 0

    @property
    def estimate(self) -> Array:
        return self.front.point


def newton_on_fronts(context: TaskContext, tolerance: float, only_a_start: bool = False) -> Task[Solution]:
    """Returns a solution, which has been verified if it has converged.

    It heeds the bounds, and no other constraint. If there are others, it finds `only_a_start`, which is not verified.
    """
    assert context.front
    front = SmoothFront(context.front.at_the_top, 0, SmoothState(context.front.start))
    first = yield from TryStep(accepts_trial=False, length=0.0, damping=_LEAST_DAMPING).at_the_top(front)
    if not np.isfinite(first).all():
        return Solution("walled", front.state.point, is_judged=True)

    def iteration(state: FrontsState) -> Task[Solution | None]:
        front.state = state.front
        context.show(state)
        return _Iteration(context, front, state, tolerance, only_a_start).run()

    solution = yield from iterate(iteration, FrontsState(front.state, first))
    return dataclasses.replace(solution, is_judged=True)


class _Iteration:
    def __init__(
        self, context: TaskContext, front: SmoothFront, state: FrontsState, tolerance: float, only_a_start: bool
    ) -> None:
        self._only_a_start = only_a_start
        self._context = context
        self._front = front
        self._state = state
        self._tolerance = tolerance
        self._sums = sums = NewtonSums(*state.sums.tolist())
        self._is_measurable = sums.decrement > MEASURABLE * _ROUNDINGS_IN_A_VALUE * ROUNDING * sums.value_size

    def run(self) -> Task[Solution | None]:
        state = self._state
        if sqrt(self._sums.size_square) > RUNAWAY:
            return Solution("unbounded", state.estimate)
        is_last = state.slow_steps >= _MOST_SLOW_STEPS or not self._sums.decrement
        if is_last or state.remaining <= state.propose_below * self._tolerance:
            return (yield from self._propose(is_last or state.proposals + 1 >= _MOST_PROPOSALS))
        if state.iterations > MOST_ITERATIONS:
            return (yield from self._give_up("stalled"))
        state.iterations += 1
        if state.needs_line_search and self._is_measurable:
            return (yield from self._search_line())
        return (yield from self._try_newton_step())

    def _evaluate(self, length: float) -> Task[NewtonSums]:
        query = TryStep(self._told_of_trial(), length, self._state.damping)
        return NewtonSums(*(yield from query.at_the_top(self._front)).tolist())

    def _told_of_trial(self) -> bool:
        has_new_trial = self._state.has_new_trial
        self._state.has_new_trial = False
        return has_new_trial

    def _move_to(self, trial: NewtonSums, steps_to_come: float = inf) -> None:
        """`steps_to_come` is their sum, as a multiple of the step that has led to the trial."""
        state = self._state
        state.sums = np.array(trial)
        state.has_new_trial = True
        state.error = sqrt(trial.step_square) / max(sqrt(trial.size_square), LEAST_SIZE)
        state.remaining = steps_to_come * state.error if steps_to_come < inf else inf

    def _try_newton_step(self) -> Task[Solution | None]:
        state = self._state
        sums = self._sums
        state.damping = max(state.damping / _RELAXING, _LEAST_DAMPING)
        # Where rounding hides the values no line search can look ahead, so steps that keep falling short are doubled.
        length = 2.0 ** max(state.short_steps + 1 - _MOST_SHORT_STEPS, 0)
        trial = yield from self._evaluate(length)
        predicted = -trial.first_slope  # This is the decrement, unless a bound has cut the step.
        if not (np.isfinite(trial).all() and predicted >= 0):
            return (yield from self._search_line())
        if self._is_measurable and not sums.value - trial.value > SUFFICIENT_DECREASE * predicted:
            return (yield from self._search_line())
        if not self._is_measurable and trial.slope > CURVATURE_CONDITION * predicted:
            # Rounding hides the values, so the slopes say where the least one lies.
            trial = yield from self._evaluate(length * predicted / (predicted + trial.slope))
            if not np.isfinite(trial).all():
                return (yield from self._give_up("walled"))

        contraction = sqrt(abs(trial.decrement) / max(sums.decrement, TINY))
        is_short = trial.slope < -FALLS_SHORT * predicted or (length > 1 and trial.slope < 0)
        state.short_steps = min(state.short_steps + 1, _LONGEST_RUN) if is_short else 0
        state.slow_steps += contraction > _SLOW and not self._is_measurable
        state.needs_line_search = state.short_steps >= _MOST_SHORT_STEPS
        self._move_to(trial, contraction / (1 - contraction) if contraction < _SLOW else 1 / (1 - _SLOW))
        return None

    def _search_line(self) -> Task[Solution | None]:
        state = self._state
        total = yield from SumAlongStep(self._told_of_trial(), _MULTIPLES).at_the_top(self._front)
        values = np.where(np.isfinite(total[:-1]), total[:-1], inf)
        state.short_steps = 0
        for best in np.argsort(values, kind="stable")[:_MOST_RETREATS]:
            if not values[best] < self._sums.value:
                break
            multiple = float(_MULTIPLES[best])
            state.needs_line_search = multiple < 1  # A full step would probably fail again, and so waste its pass.
            if multiple < _SHORT:
                state.damping = max(state.damping, 1 / max(multiple * sqrt(total[-1]), TINY))
            trial = yield from self._evaluate(multiple)
            if np.isfinite(trial).all():
                self._move_to(trial)
                return None
        if not np.isfinite(values[-1]):
            return (yield from self._give_up("walled"))
        yield from self._evaluate(0.0)  # The verification takes the last trial.
        state.slow_steps = _MOST_SLOW_STEPS
        return None

    def _propose(self, is_last: bool) -> Task[Solution | None]:
        state = self._state
        sums = self._sums
        assert state.front.trial
        x = state.front.trial.point
        error = state.remaining if state.remaining < inf else 0.0
        proposed = Solution("converged", x, error, value=sums.value, size=sqrt(sums.size_square))
        state.proposals += 1
        state.propose_below = min(state.propose_below, state.remaining / self._tolerance) * _NEXT_PROPOSAL
        if sums.singular:
            return (yield from self._give_up("singular")) if is_last else None
        if self._only_a_start:
            return proposed
        solution = yield from verify_on_fronts(self._context, proposed, self._tolerance, self._front)
        if is_last and solution.verdict == "unverified" and self._tolerance < solution.error < LOOSEST_TOLERANCE:
            return dataclasses.replace(solution, verdict="precision")
        return solution if is_last or solution.verdict in ("converged", "precision", *FLAWS) else None

    def _give_up(self, verdict: Verdict) -> Task[Solution]:
        # One more pass leaves each agent with the iterate, and with the entries to blame there.
        yield from self._evaluate(0.0)
        if self._only_a_start:
            return Solution(verdict, self._state.estimate)
        blamed = self._front.blamed if verdict == "singular" else []
        return (yield from with_cause(Solution(verdict, self._state.estimate, blamed=blamed), self._tolerance))
