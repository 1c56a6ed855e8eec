"""Follows the central path by Mehrotra's predictor and corrector (Nocedal and Wright, section 14.2).

An iteration takes three passes: the predictor's step length; the step lengths of a few corrected directions; and the
step, with the Schur complement at its end. Points that are near enough to the answer are proposed for verification.
"""

from collections.abc import Callable
from itertools import product
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.queries.interior_point import Advance, Blame, Correct, Predict
from nrc_agent.aggregation.queries.values import SumValues
from nrc_agent.common.arrays import LEAST_SIZE, Array, norm
from nrc_agent.conic.records import (
    LENGTHS,
    REGULARISATION,
    TO_THE_BOUNDARY,
    BlockState,
    Prediction,
    Reduced,
    Regularisation,
)
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.newton import BorderSystem, Direction, Predicted
from nrc_agent.tasks.interior_point.parts import Layout, Parts
from nrc_agent.tasks.interior_point.polishing import polish
from nrc_agent.tasks.newton.state import RUNAWAY
from nrc_agent.tasks.task import Task
from nrc_protocol.messages import Verdict

_FIRST_POLISH = 1e-6  # the scaled error from which the active set is usually clear
_FIRST_PROPOSAL = 1e-8  # of a point that is not polished
_NEXT_ATTEMPT = 1e-2  # of the error at the last attempt
_LAST_PROPOSAL = 1e-11  # below which the cones' scalings have too few digits left to place x any better
_FALLEN = 1e-2  # of κ's largest. It goes to 0 where there is an answer
# A certificate shows that no feasible point, or no multiplier, is within this many times the start's scaled size.
_CERTIFIED = 1e7
_ALL_BUT_CERTIFIED = 1e5  # it will do where no more can be had
_MOST_PROPOSALS = 5
_STEP_SHARE = 0.3  # of the tolerance. At a degenerate answer the predictor goes only half of the way
_FLAT = 1e-3  # of the response that a direction with no curvature but the barrier's gives
MOST_ITERATIONS = 200
_PATIENCE = 15  # iterations in which neither the error halves, nor a certificate comes nearer
_BOLD_CENTRING = 0.15
_CAUTIOUS_CENTRING = 0.5
_LAG = 100  # times the gap. A residual that is larger has been left behind by the cost's curvature
_BENT = 0.01  # the share by which the last step must have missed the quadratic model for that
_ARMIJO = 0.2
_NEIGHBOURHOOD = 10  # times the gap: a primal residual that need not fall
_BACKTRACKING = 0.25
_MOST_BACKTRACKS = 12
_CAUTIOUS_TAU = 0.4  # a step is divided by τ, and a curved constraint makes so long a one overshoot
_FAR_POINTS = 12
_BLAMED_SHARE = 1e-3  # of all multipliers' norm


class Proposal(NamedTuple):
    border: Array
    error: float  # scaled
    is_tie: bool
    is_polished: bool


class PathState(Struct):
    border: Array
    total: Array  # a Reduced
    regularisation: Regularisation
    own: BlockState  # of the root's block
    kappa: float
    first_size: float
    most_lags: int = MOST_ITERATIONS  # further iterations in which the residuals may lag
    least_tau: float = 0.0  # for the end of a step
    iterations: int = 0
    least_error: float = inf
    largest_kappa: float = 0.0
    last_progress: int = 0  # the iteration
    polish_below: float = _FIRST_POLISH
    propose_below: float = _FIRST_PROPOSAL
    proposals: int = 0
    step_before_centring: float = inf  # the predictor's, if the last step only centred
    rejection: Verdict | None = None  # of the last one


class Path:
    """`judge` has a proposal verified."""

    def __init__(
        self,
        parts: Parts,
        layout: Layout,
        state: PathState,
        tolerance: float,
        judge: Callable[[Proposal], Task[Solution]],
    ) -> None:
        self._parts = parts
        self._layout = layout
        self._state = state
        self._tolerance = tolerance
        self._judge = judge
        self._reduced = Reduced.from_total(state.total, parts.size)
        self.measures = Measures(layout, self._reduced, state.border)
        self._gap = self._reduced.norms.complementarity + state.kappa
        self._pairs = layout.census.degree + 1

    def iteration(self) -> Task[Solution | None]:
        state = self._state
        if certified := (yield from self._certificate(_CERTIFIED)):
            return certified
        if self._may_polish() and (answer := (yield from self._try_polishing())):
            return answer

        system = BorderSystem(self._layout, self._reduced, state.regularisation)
        predictor = system.predictor(self._gap, state.kappa)
        prediction = Prediction.from_total((yield from self._parts.total(Predict(predictor.mix))))
        is_stuck = not self._note_progress() or not np.isfinite(prediction.as_term()).all()
        if is_stuck:
            return (yield from self._give_up(system))
        step = self._relative_step(predictor, prediction)
        is_near = self._has_come_to(state.propose_below)
        is_placed = step <= _STEP_SHARE * self._tolerance or self._is_tie(system) or self._has_come_to(_LAST_PROPOSAL)
        if is_near and is_placed and (answer := (yield from self._propose_as_it_is(system))):
            return answer

        # Off the central path of a curved cone, x is only as near as the root of μ. On it, it is as near as μ.
        should_centre = is_near and not is_placed and step < state.step_before_centring / 2
        state.step_before_centring = step if should_centre else inf
        predicted = Predicted(predictor, prediction, self._pairs)
        directions = self._centring(system, predicted) if should_centre else self._directions(system, predicted)
        if not (yield from self._step(directions)):
            return (yield from self._give_up(system))
        state.iterations += 1
        return None

    # Endings.

    def _certificate(self, radius: float) -> Task[Solution | None]:
        measures = self.measures
        if measures.shows_infeasible(radius * self._state.first_size):
            least = _BLAMED_SHARE * measures.multipliers_norm
            yield Blame(least)
            shared = self._layout.shared
            prices = np.abs(self._state.border / self._layout.units)[shared:]
            return Solution("infeasible", blamed=(shared + np.flatnonzero(prices >= least)).tolist())
        if measures.shows_unbounded(radius) and (yield from self._falls_for_ever()):
            return Solution("unbounded")
        return None

    def _falls_for_ever(self) -> Task[bool]:
        """A cost that is not quadratic may be straight here, and bend further out."""
        if not self._layout.census.not_quadratic:
            return True
        border = self._state.border
        points = np.outer(np.geomspace(1, max(2 * RUNAWAY / norm(border), 2), _FAR_POINTS), border)
        points = np.array([self._parts.within_bounds(point) for point in points])
        values = (yield SumValues(points)) + np.abs(points) @ self._parts.region.l1
        return bool((np.diff(values) < 0).all())

    def _has_come_to(self, error: float) -> bool:
        return self.measures.error <= error and self._state.kappa < _FALLEN * self._state.largest_kappa

    def _may_polish(self) -> bool:
        return self._has_come_to(self._state.polish_below) and not self._layout.census.curved_cones

    def _try_polishing(self) -> Task[Solution | None]:
        self._state.polish_below = _NEXT_ATTEMPT * self.measures.error
        polished = yield from polish(self._parts, self._layout, self._state.border, self.measures)
        return (yield from self._propose(Proposal(*polished, is_polished=True))) if polished else None

    def _relative_step(self, predictor: Direction, prediction: Prediction) -> float:
        """By how much the predictor would move the user's variables."""
        shared = self._layout.shared
        step = np.hypot(sqrt(prediction.step_square), norm((predictor.mix.border * self._layout.units)[:shared]))
        size = np.hypot(sqrt(prediction.size_square), norm(self._state.border[:shared]))
        return float(step / max(size, LEAST_SIZE))

    def _is_tie(self, system: BorderSystem) -> bool:
        least_curvature = self._state.regularisation.primal * (1 + self.measures.gap / REGULARISATION)
        return system.flatness * least_curvature > _FLAT

    def _propose_as_it_is(self, system: BorderSystem) -> Task[Solution | None]:
        self._state.propose_below = _NEXT_ATTEMPT * self.measures.error
        return self._propose(Proposal(self._state.border, self.measures.error, self._is_tie(system), is_polished=False))

    def _propose(self, proposal: Proposal) -> Task[Solution | None]:
        solution = yield from self._judge(proposal)
        self._state.proposals += 1
        self._state.rejection = solution.verdict
        return solution if solution.verdict == "converged" or self._state.proposals >= _MOST_PROPOSALS else None

    def _give_up(self, system: BorderSystem) -> Task[Solution]:
        if certified := (yield from self._certificate(_ALL_BUT_CERTIFIED)):
            return certified
        if self._has_come_to(_FIRST_POLISH) and (answer := (yield from self._propose_as_it_is(system))):
            return answer
        return Solution(self._state.rejection or "stalled")

    def _note_progress(self) -> bool:
        state = self._state
        if self.measures.error < state.least_error / 2:
            state.least_error = self.measures.error
            state.last_progress = state.iterations
        if state.kappa > 2 * state.largest_kappa:
            state.largest_kappa = state.kappa
            state.last_progress = state.iterations
        return state.most_lags > 0 and state.iterations < min(state.last_progress + _PATIENCE, MOST_ITERATIONS)

    # A step.

    def _step(self, directions: list[Direction]) -> Task[bool]:
        """False if no step is possible. The blocks are then at the present point."""
        total = yield from self._parts.total(Correct([direction.mix for direction in directions]))
        objections = total.reshape(len(directions), -1)
        lengths = [self._longest(*pair) for pair in zip(directions, objections, strict=True)]
        choice = int(np.argmax([length * one.removed for length, one in zip(lengths, directions, strict=True)]))
        length = lengths[choice]
        if not length:
            return False
        for _ in range(_MOST_BACKTRACKS):
            if (yield from self._try_step(choice, directions[choice], length)):
                return True
            fall = -directions[choice].mix.tau
            if 1 - length * fall < _CAUTIOUS_TAU and not self._state.least_tau:
                self._state.least_tau = _CAUTIOUS_TAU
                length = (1 - _CAUTIOUS_TAU) / fall
            else:
                length *= _BACKTRACKING
        yield from self._parts.total(Advance(choice, 0.0, self._state.border, self._state.regularisation))
        return False

    def _centring(self, system: BorderSystem, predicted: Predicted) -> list[Direction]:
        return [system.corrected(self._gap, self._state.kappa, self._gap / self._pairs, 0.0, predicted, 0.0)]

    def _directions(self, system: BorderSystem, predicted: Predicted) -> list[Direction]:
        """Mehrotra's, and a safe one. After a short predictor his σ is timid and his corrector misleads, so it also
        tries less of each. All cost the same one pass."""
        reach = self._longest(predicted.direction, predicted.prediction.objections)
        centring = (1 - reach) ** 3
        sigmas = dict.fromkeys((centring, min(centring, _BOLD_CENTRING)))
        choices = [*product(sigmas, (1.0, reach)), (min(centring, _BOLD_CENTRING), reach**2), (_CAUTIOUS_CENTRING, 0.0)]
        mu = self._gap / self._pairs
        if self._is_lagging:
            self._state.most_lags -= 1
            return [system.corrected(self._gap, self._state.kappa, _CAUTIOUS_CENTRING * mu, 1.0, predicted, 0.0)]
        return [
            system.corrected(self._gap, self._state.kappa, sigma * mu, 1 - sigma, predicted, weight)
            for sigma, weight in choices
        ]

    @property
    def _is_lagging(self) -> bool:
        measures = self.measures
        gap = self._gap / self._pairs / (measures.size * measures.force)
        norms = self._reduced.norms
        is_bent = abs(2 * norms.model_error - norms.model_curvature) > _BENT * (norms.model_curvature + self._gap)
        return is_bent and max(measures.primal, measures.dual) > _LAG * gap

    def _longest(self, direction: Direction, objections: Array) -> float:
        """The longest of LENGTHS to which nobody objects, and that keeps τ and κ above 0."""
        fastest_fall = np.max([-direction.mix.tau, -direction.kappa / self._state.kappa])
        is_allowed = (objections == 0) & (LENGTHS * fastest_fall <= TO_THE_BOUNDARY)
        is_allowed &= 1 + LENGTHS * direction.mix.tau >= self._state.least_tau
        return float(LENGTHS[is_allowed].max(initial=0.0))

    def _try_step(self, choice: int, direction: Direction, length: float) -> Task[bool]:
        state = self._state
        tau = 1 + length * direction.mix.tau
        border = self._parts.within_bounds(state.border + length / tau * direction.mix.border * self._layout.units)
        regularisation = Regularisation.balanced(self.measures.size, self.measures.force)
        total = yield from self._parts.total(Advance(choice, length / tau, border, regularisation))
        reduced = Reduced.from_total(total, self._parts.size)
        norms = reduced.norms
        kappa = (state.kappa + length * direction.kappa) / tau
        # Armijo's test, for the Lagrangian with the barrier: its decrease is the curvature's, and a share of the gap.
        from_curvature = max(norms.model_curvature, 0.0) / length
        from_gap = length * self._gap / (2 * min(tau, 1.0))
        allowed = (1 - _ARMIJO) * (from_curvature + from_gap)
        if not (np.isfinite(total).all() and norms.model_error <= allowed):
            return False
        if self._layout.census.curved_rows and self._strays(Measures(self._layout, reduced, border), kappa, length):
            return False
        state.border = border
        state.total = total
        state.regularisation = regularisation
        state.kappa = kappa
        return True

    def _strays(self, end: Measures, kappa: float, length: float) -> bool:
        """Whether curved constraints have kept the primal residual from falling, while the gap fell far below it."""
        least_fall = 1 - _ARMIJO * length
        if end.absolute_primal <= least_fall * self.measures.absolute_primal:
            return False
        gap = end.gap + kappa / self._pairs / (end.size * end.force)
        return end.primal > max(least_fall * self.measures.primal, _NEIGHBOURHOOD * gap, _FIRST_PROPOSAL)
