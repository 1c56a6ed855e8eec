"""Follows the central path by Mehrotra's predictor and corrector (Nocedal and Wright, section 14.2).

An iteration takes three passes: the predictor's step length; the step lengths of a few corrected directions; and the
step, with the Schur complement at its end. Points that are near enough to the answer are proposed for verification.
"""

import dataclasses
from collections.abc import Callable
from itertools import product
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.queries.interior_point import Advance, Correct, Predict
from nrc_agent.common.arrays import LEAST_SIZE, Array
from nrc_agent.conic.records import (
    LENGTHS,
    TO_THE_BOUNDARY,
    BlockState,
    Census,
    Prediction,
    Reduced,
    Regularisation,
)
from nrc_agent.elimination.conic.records import FrontalState
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.newton import Direction, Embedding, Predicted
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.polishing import EXACT, Polished, polish
from nrc_agent.tasks.interior_point.runaway import FIRST_RADIUS, LAST_RADIUS, Runaway
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Shown
from nrc_protocol.messages import Verdict

_FIRST_POLISH = 1e-6  # From this scaled error on, the active set is usually clear.
_FIRST_PROPOSAL = 1e-8  # A point that is not polished is first proposed at this scaled error.
_USUAL_TOLERANCE = 1e-6  # With a looser one, a point is proposed as soon as it is likely to pass.
_LOOSE_GAP = 0.48  # For that its gap must be this share of the tolerance, of which the verification allows half.
_LOOSE_RESIDUAL = 3e-3  # Its residuals are means, and must be this share of the tolerance, since each entry is judged.
_NEXT_ATTEMPT = 1e-2  # After a failed attempt, the error must fall to this share, or the next would fail alike.
# A row's δ grows with the square of an offset, so each of these shares makes room for one that is 30 times larger.
_LESSER_DUAL_SHARES = (1e-3, 1e-6)
_WORTH_A_LOOK = 1e-4  # Where the method gives up, a point with this scaled error still goes to the verification.
_LAST_PROPOSAL = 1e-11  # Below this error the cones' scalings have too few digits left to place x any better.
_FALLEN = 1e-2  # κ goes to 0 where there is an answer, so it must first have fallen to this share of its largest.
_RUN_AWAY = 1e24  # An iterate of this scaled size has lost the constants to rounding, so it will show nothing new.
# Each proposal is a hundred times nearer than the last, so after this many rounding is all that is left.
_MOST_PROPOSALS = 5
# The predictor must be within this share of the tolerance, since at a degenerate answer it goes only half of the way.
_STEP_SHARE = 0.3
# The answer is tied if the probe's response is above this share of what a direction gives that has no curvature but the
# barrier's.
_FLAT = 1e-3
MOST_ITERATIONS = 200  # A problem that is solved at all takes a few tens of iterations.
_PATIENCE = 15  # It gives up after this many iterations in which neither the error halves, nor κ doubles.
_BOLD_CENTRING = 0.15  # This σ is tried where Mehrotra's is larger, since after a short predictor his is timid.
_CAUTIOUS_CENTRING = 0.5  # This σ, with no corrector, gives the direction that is safe when the others are not.
_LAG = 100  # A residual above this many times the gap has been left behind by the cost's curvature.
_BENT = 0.01  # That is so only if the last step missed the quadratic model by at least this share.
_OUTRUN = 1e4  # Near the answer, a residual above this many times the gap is removed before μ falls further.
_ARMIJO = 0.2  # A step must bring this share of the decrease that its model promises.
_NEIGHBOURHOOD = 10  # A primal residual within this many times the gap need not fall.
_BACKTRACKING = 0.25  # Each shorter step costs a pass, so it is shorter by much.
_MOST_BACKTRACKS = 12  # After this many the step is under 1e-7 of the first, and of no use.
_CAUTIOUS_TAU = 0.4  # A step is divided by τ. Once one has overshot a curved constraint, τ stays above this.


class Proposal(NamedTuple):
    """A point that may be the answer. The blocks and the fronts hold it."""

    error: float  # scaled
    is_tie: bool
    is_last: bool  # The method will not try again.
    size: float  # This is about the norm of the shared variables.


class PathState(Struct):
    """All that one iteration leaves for the next. Checkpoints hold it."""

    total: Array  # This is the `Reduced` at the present point, with all entries eliminated.
    regularisation: Regularisation
    frontal: FrontalState  # This is the state of the task's own front.
    own: BlockState  # This is the state of that front's part.
    kappa: float
    first_size: float
    most_lags: int = MOST_ITERATIONS  # The residuals may lag in this many further iterations.
    least_tau: float = 0.0  # No step may end with a smaller τ.
    iterations: int = 0
    least_error: float = inf
    nearest: float = inf  # This is the least error of a point that was not running away.
    largest_kappa: float = 0.0
    last_progress: int = 0  # This is the last iteration that made any.
    polish_below: float = _FIRST_POLISH
    propose_below: float = _FIRST_PROPOSAL
    proposals: int = 0
    certify_beyond: float = FIRST_RADIUS
    step_before_centring: float = inf  # If the last step only centred, this is the predictor's size before it.
    rejection: Verdict | None = None  # This is the verdict on the last proposal.


class Path:
    """One iteration, from the point in `state`. `judge` has a proposal verified."""

    def __init__(
        self,
        parts: Parts,
        census: Census,
        state: PathState,
        tolerance: float,
        judge: Callable[[Proposal], Task[Solution]],
    ) -> None:
        self._parts = parts
        self._census = census
        self._state = state
        self._tolerance = tolerance
        self._judge = judge
        self._reduced = Reduced.from_total(state.total, 0)
        self.measures = Measures(census, self._reduced)
        self._gap = self._reduced.norms.complementarity + state.kappa
        self._pairs = census.degree + 1

    def iteration(self) -> Task[Solution | None]:
        """Returns a solution if the method has ended. Otherwise it moves the state by one step."""
        state = self._state
        if certified := (yield from self._without_answer(is_last=False)):
            return certified
        if self._may_polish() and (answer := (yield from self._try_polishing())):
            return answer

        system = Embedding(self._reduced.products)
        predictor = system.predictor(self._gap, state.kappa)
        prediction = Prediction.from_total((yield from self._parts.total(Predict(predictor.mix))))
        is_stuck = not self._note_progress() or not np.isfinite(prediction.as_term()).all()
        if is_stuck:
            return (yield from self._give_up(system))
        step = _relative_step(prediction)
        is_near = self._has_come_to(state.propose_below)
        is_placed = step <= _STEP_SHARE * self._tolerance or self._is_tie(system) or self._has_come_to(_LAST_PROPOSAL)
        if (
            (is_near or self._is_near_enough())
            and is_placed
            and (answer := (yield from self._propose_as_it_is(system, self._is_last)))
        ):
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

    def _without_answer(self, is_last: bool) -> Task[Solution | None]:
        """Returns `infeasible` or `unbounded`, if the present point has run far enough away to show that."""
        state = self._state
        runaway = Runaway(self._parts, self._census, self.measures, state.first_size)
        if found := (yield from runaway.of_functions(is_last)):
            return found
        least_radius = LAST_RADIUS if is_last else state.certify_beyond
        if not runaway.radius >= least_radius:
            return None
        state.certify_beyond = min(runaway.radius, _RUN_AWAY) / _NEXT_ATTEMPT
        return (yield from runaway.certified(least_radius))

    def _has_come_to(self, error: float) -> bool:
        return self.measures.error <= error and self._state.kappa < _FALLEN * self._state.largest_kappa

    def _is_near_enough(self) -> bool:
        """Returns whether the point would probably meet a loose tolerance. Only one such proposal is made."""
        tolerance = self._tolerance
        norms = self._reduced.norms
        is_loose = tolerance > _USUAL_TOLERANCE and not self._state.proposals
        has_small_gap = abs(norms.complementarity) < _LOOSE_GAP * tolerance * abs(norms.value)
        return is_loose and has_small_gap and self._has_come_to(_LOOSE_RESIDUAL * tolerance)

    def _may_polish(self) -> bool:
        return self._has_come_to(self._state.polish_below) and not self._census.curved_cones

    @property
    def _polishing_target(self) -> float:
        """The square of a loose tolerance leaves room for a cost that is small beside its terms."""
        is_loose = self._tolerance > _USUAL_TOLERANCE and self._reduced.norms.value and not self._state.proposals
        return _LOOSE_RESIDUAL * self._tolerance**2 if is_loose else EXACT

    def _try_polishing(self) -> Task[Solution | None]:
        self._state.polish_below = _NEXT_ATTEMPT * self.measures.error
        polished = yield from polish(self._parts, self._census, self.measures, self._polishing_target)
        if not polished:
            return None
        answer = yield from self._propose(self._proposal_of(polished, self._is_last))
        if answer is None and polished.is_held_back:
            return (yield from self._polish_with_less_regularisation())
        return answer

    def _polish_with_less_regularisation(self) -> Task[Solution | None]:
        """Returns a verified answer, or None.

        A row's δ is a share of its terms. Where the variables have a large offset, as positions far down a road have,
        those terms cancel. The δ is then too large for what is left of them, and each step gains little.
        """
        for share in _LESSER_DUAL_SHARES:
            polished = yield from polish(self._parts, self._census, self.measures, EXACT, share)
            if not polished:
                break
            solution = yield from self._judge(self._proposal_of(polished, is_last=False))
            if solution.verdict == "converged":
                return solution
            if not polished.is_held_back:
                break
        return None

    def _proposal_of(self, polished: Polished, is_last: bool) -> Proposal:
        return Proposal(polished.error, polished.is_tie, is_last, self.measures.shared_norm)

    def _is_tie(self, system: Embedding) -> bool:
        barrier_over_shift = self.measures.gap / self._state.regularisation.primal
        return system.flatness * (1 + barrier_over_shift) > _FLAT

    @property
    def _is_last(self) -> bool:
        return self._state.proposals + 1 >= _MOST_PROPOSALS

    def _propose_as_it_is(self, system: Embedding, is_last: bool) -> Task[Solution | None]:
        error = self.measures.error
        self._state.propose_below = min(_NEXT_ATTEMPT * error, self._state.propose_below)
        return self._propose(Proposal(error, self._is_tie(system), is_last, self.measures.shared_norm))

    def _propose(self, proposal: Proposal) -> Task[Solution | None]:
        solution = yield from self._judge(proposal)
        self._state.proposals += 1
        self._state.rejection = solution.verdict
        if solution.verdict in ("converged", "infeasible"):
            return solution
        return dataclasses.replace(solution, shown=Shown(nearest=self._state.nearest)) if proposal.is_last else None

    def _give_up(self, system: Embedding) -> Task[Solution]:
        if certified := (yield from self._without_answer(is_last=True)):
            return certified
        if self._has_come_to(_WORTH_A_LOOK) and (answer := (yield from self._propose_as_it_is(system, is_last=True))):
            return answer
        return Solution(self._state.rejection or "stalled", shown=Shown(nearest=self._state.nearest))

    def _note_progress(self) -> bool:
        """Notes any progress, and returns whether it is worth going on."""
        state = self._state
        if self.measures.error < state.least_error / 2:
            state.least_error = self.measures.error
            state.last_progress = state.iterations
        if self._has_come_to(state.nearest):
            state.nearest = self.measures.error
        if state.kappa > 2 * state.largest_kappa:
            state.largest_kappa = state.kappa
            state.last_progress = state.iterations
        is_huge = max(self.measures.size, self.measures.multipliers_norm) > _RUN_AWAY
        if is_huge and not self._census.not_quadratic:
            return False
        return state.most_lags > 0 and state.iterations < min(state.last_progress + _PATIENCE, MOST_ITERATIONS)

    # A step.

    def _step(self, directions: list[Direction]) -> Task[bool]:
        """Steps along the best of the directions. If no step is possible, it stays and returns False."""
        mixes = [direction.mix for direction in directions]
        total = yield from self._parts.total(Correct(mixes, np.zeros((len(mixes), 0))))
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
        yield from self._parts.total(Advance(choice, 0.0, self._state.regularisation))
        return False

    def _centring(self, system: Embedding, predicted: Predicted) -> list[Direction]:
        return [system.corrected(self._gap, self._state.kappa, self._gap / self._pairs, 0.0, predicted, 0.0)]

    def _directions(self, system: Embedding, predicted: Predicted) -> list[Direction]:
        """Returns Mehrotra's direction, some variants and a safe one, which all cost the same one pass.

        After a short predictor his σ is timid and his corrector misleads, so the variants have less of each.
        """
        reach = self._longest(predicted.direction, predicted.prediction.objections)
        centring = (1 - reach) ** 3
        sigmas = dict.fromkeys((centring, min(centring, _BOLD_CENTRING)))
        choices = [*product(sigmas, (1.0, reach)), (min(centring, _BOLD_CENTRING), reach**2), (_CAUTIOUS_CENTRING, 0.0)]
        mu = self._gap / self._pairs
        is_lagging = self._is_lagging
        self._state.most_lags -= is_lagging
        if is_lagging or self._is_outrun:
            return [system.corrected(self._gap, self._state.kappa, _CAUTIOUS_CENTRING * mu, 1.0, predicted, 0.0)]
        return [
            system.corrected(self._gap, self._state.kappa, sigma * mu, 1 - sigma, predicted, weight)
            for sigma, weight in choices
        ]

    @property
    def _is_outrun(self) -> bool:
        """Whether μ has fallen far below a residual that rounding holds up. A shorter step has less rounding."""
        measures = self.measures
        return self._has_come_to(_FIRST_POLISH) and max(measures.primal, measures.dual) > _OUTRUN * measures.gap

    @property
    def _is_lagging(self) -> bool:
        measures = self.measures
        gap = self._gap / self._pairs / (measures.size * measures.force)
        norms = self._reduced.norms
        is_bent = abs(2 * norms.model_error - norms.model_curvature) > _BENT * (norms.model_curvature + self._gap)
        return is_bent and max(measures.primal, measures.dual) > _LAG * gap

    def _longest(self, direction: Direction, objections: Array) -> float:
        """Returns the longest of LENGTHS to which nobody objects, and that keeps τ and κ above 0."""
        fastest_fall = np.max([-direction.mix.tau, -direction.kappa / self._state.kappa])
        is_allowed = (objections == 0) & (LENGTHS * fastest_fall <= TO_THE_BOUNDARY)
        is_allowed &= 1 + LENGTHS * direction.mix.tau >= self._state.least_tau
        return float(LENGTHS[is_allowed].max(initial=0.0))

    def _try_step(self, choice: int, direction: Direction, length: float) -> Task[bool]:
        """Moves the blocks by that step, and returns whether it is good enough to keep."""
        state = self._state
        tau = 1 + length * direction.mix.tau
        regularisation = Regularisation.under(self.measures.force)
        total = yield from self._parts.total(Advance(choice, length / tau, regularisation))
        reduced = Reduced.from_total(total, 0)
        norms = reduced.norms
        kappa = (state.kappa + length * direction.kappa) / tau
        # Armijo's test, for the Lagrangian with the barrier: its decrease is the curvature's, and a share of the gap.
        from_curvature = max(norms.model_curvature, 0.0) / length
        from_gap = length * self._gap / (2 * min(tau, 1.0))
        allowed = (1 - _ARMIJO) * (from_curvature + from_gap)
        if not (np.isfinite(total).all() and norms.model_error <= allowed):
            return False
        if self._census.curved_rows and self._strays(Measures(self._census, reduced), kappa, length):
            return False
        state.total = total
        state.regularisation = regularisation
        state.kappa = kappa
        return True

    def _strays(self, end: Measures, kappa: float, length: float) -> bool:
        """Returns whether curved constraints have kept the primal residual from falling, while the gap fell."""
        least_fall = 1 - _ARMIJO * length
        if end.absolute_primal <= least_fall * self.measures.absolute_primal:
            return False
        gap = end.gap + kappa / self._pairs / (end.size * end.force)
        return end.primal > max(least_fall * self.measures.primal, _NEIGHBOURHOOD * gap, _FIRST_PROPOSAL)


def _relative_step(prediction: Prediction) -> float:
    """Returns by how much the predictor would move the user's variables, relative to their size."""
    return sqrt(prediction.step_square) / max(sqrt(prediction.size_square), LEAST_SIZE)
