"""One attempt of the interior-point method: it finds units, begins on the central path, and iterates to an ending."""

import dataclasses
from collections.abc import Callable
from math import inf

import numpy as np

from nrc_agent.aggregation.queries.interior_point import Begin, Equilibrate
from nrc_agent.common.arrays import Array
from nrc_agent.conic.equilibration import RIDGE, SETTLED_UNIT
from nrc_agent.conic.records import Census, Reduced, Regularisation, UnitsFit
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.path import MOST_ITERATIONS, Path, PathState, Proposal
from nrc_agent.tasks.task import Task, iterate

_MOST_FITS = 5  # Each fit of the units costs a pass, and with rounded zeros two or three are usually enough.
# The parts' own fits agree if the common one adds less than this to their squares. A rounded zero adds over 700, and
# the ordinary differences between parts add far less.
_AGREEMENT = 400
_TOO_SMALL_A_START = 20  # Beginning with a μ that is too small by this factor costs more than the pass to begin again.
_TOO_SMALL_A_CURVED_START = 5  # A curved cone allows only short steps from such a start, so there this factor does.
_FIRST_RELAXED_PROPOSAL = 1e-6  # Phase I proposes early, while its multipliers still have room inside their cones.

Judge = Callable[[Proposal], Task[Solution]]


@dataclasses.dataclass
class _Progress:
    estimate: Array
    error: float = inf


class Attempt:
    """`judge` has a proposal verified. The variables are placed to within `tolerance` before they are proposed."""

    def __init__(self, context: TaskContext, parts: Parts, tolerance: float, judge: Judge) -> None:
        self._context = context
        self._parts = parts
        self._tolerance = tolerance
        self._judge = judge

    def run(
        self, is_relaxed: bool = False, most_lags: int = MOST_ITERATIONS, least_size: float = 1.0
    ) -> Task[Solution]:
        """It begins at each front's estimate, with scaled slacks and multipliers of at least `least_size`.

        If it `is_relaxed` it solves phase I, and begins at 0.
        """
        parts = self._parts
        equilibrated = yield from self._equilibrate(is_relaxed)
        if equilibrated is None:
            return Solution("walled", self._estimate())
        census, cost_logarithm = equilibrated
        if not is_relaxed:
            parts.census = census
        first_state = yield from self._begin(census, cost_logarithm, least_size)
        if first_state is None:
            return Solution("stalled", self._estimate())
        first_state.most_lags = most_lags
        if is_relaxed:
            first_state.propose_below = _FIRST_RELAXED_PROPOSAL

        def iteration(state: PathState) -> Task[Solution | None]:
            parts.frontal.state = state.frontal
            parts.own.state = state.own
            path = Path(parts, census, state, self._tolerance, self._judge)
            if not is_relaxed:
                self._context.show(_Progress(self._estimate(), path.measures.error))
            solution = yield from path.iteration()
            if solution and solution.x is None:
                return dataclasses.replace(solution, x=self._estimate())
            return solution

        return (yield from iterate(iteration, first_state))

    def _estimate(self) -> Array:
        return self._context.centring.to_user(self._parts.frontal.current)

    def _equilibrate(self, is_relaxed: bool) -> Task[tuple[Census, float] | None]:
        """Returns the counts and the logarithm of the cost's unit, or None if the costs are not finite."""
        logarithm: float | None = None
        for _ in range(1 if self._context.cost.has_table else _MOST_FITS):
            total = yield from self._parts.total(Equilibrate(is_relaxed, logarithm))
            if not np.isfinite(total).all():
                return None
            fit = UnitsFit.from_total(total, 1)  # Only the cost's unit is left to be found.
            last = logarithm
            logarithm = float(fit.right[0] / (fit.matrix[0, 0] + RIDGE))
            is_settled = last is not None and abs(logarithm - last) < SETTLED_UNIT and not fit.unsettled
            if is_settled or fit.disagreement - logarithm * fit.right[0] < _AGREEMENT:
                break
        assert logarithm is not None
        return fit.census, logarithm

    def _begin(self, census: Census, cost_logarithm: float, least_size: float) -> Task[PathState | None]:
        """Returns the first state, or None if the costs are not finite even where the units were fitted.

        If the first slacks and multipliers turn out far smaller than the residuals, it begins again with larger ones.
        """
        parts = self._parts
        too_small = _TOO_SMALL_A_CURVED_START if census.curved_cones else _TOO_SMALL_A_START
        state = None
        size = force = least_size
        for _ in range(2):
            for at_origin in (False, True):
                total = yield from parts.total(Begin(cost_logarithm, size, force, at_origin))
                if np.isfinite(total).all():
                    break
            else:
                return None
            measures = Measures(census, Reduced.from_total(total, 0))
            regularisation = Regularisation.under(force)
            state = PathState(total, regularisation, parts.frontal.state, parts.own.state, size * force, measures.size)
            size = max(measures.primal * measures.size, least_size)
            force = max(measures.dual * measures.force, least_size)
            if size * force < too_small * least_size**2:
                break
        return state
