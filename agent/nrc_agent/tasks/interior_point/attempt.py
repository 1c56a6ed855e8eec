"""One attempt of the interior-point method: it finds units, begins on the central path, and iterates to an ending."""

import dataclasses
from collections.abc import Callable
from math import inf

import numpy as np

from nrc_agent.aggregation.queries.interior_point import Begin, Equilibrate
from nrc_agent.common.arrays import Array
from nrc_agent.conic.equilibration import CommonFit, border_units
from nrc_agent.conic.records import Census, Reduced, Regularisation
from nrc_agent.constraints.resolve import START_MARGIN, inside_bounds
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.parts import Layout, Parts
from nrc_agent.tasks.interior_point.path import MOST_ITERATIONS, Path, PathState, Proposal
from nrc_agent.tasks.task import Task, iterate

_MOST_FITS = 5  # Each fit of the units costs a pass, and with rounded zeros two or three are usually enough.
# The parts' own fits agree if the common one adds less than this to their squares. A rounded zero adds over 700, and
# the ordinary differences between parts add far less.
_AGREEMENT = 400
_SETTLED = np.log(10.0)  # Units that a further fit changes by less than a factor of 10 are good enough.
_MARGIN = 0.5  # The first iterate is inside the bounds by this scaled distance.
_TOO_SMALL_A_START = 20  # Beginning with a μ that is too small by this factor costs more than the pass to begin again.
_TOO_SMALL_A_CURVED_START = 5  # A curved cone allows only short steps from such a start, so there this factor does.
_FIRST_RELAXED_PROPOSAL = 1e-6  # Phase I proposes early, while its multipliers still have room inside their cones.

Judge = Callable[[Layout, Proposal], Task[Solution]]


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

    def run(self, start: Array, most_lags: int = MOST_ITERATIONS) -> Task[Solution]:
        parts = self._parts
        border = self._inside(start, START_MARGIN * np.maximum(np.abs(start), 1.0))
        equilibrated = yield from self._equilibrate(border)
        if equilibrated is None:
            return Solution("walled", self._as_users(border))
        layout, logarithms = equilibrated
        first_state = yield from self._begin(layout, logarithms, start, border)
        if first_state is None:
            return Solution("stalled", self._as_users(border))
        first_state.most_lags = most_lags
        if parts.is_relaxed:
            first_state.propose_below = _FIRST_RELAXED_PROPOSAL

        def iteration(state: PathState) -> Task[Solution | None]:
            parts.own.state = state.own
            path = Path(parts, layout, state, self._tolerance, lambda proposal: self._judge(layout, proposal))
            if not parts.is_relaxed:
                self._context.show(_Progress(self._as_users(state.border), path.measures.error))
            solution = yield from path.iteration()
            if solution and solution.x is None:
                return dataclasses.replace(solution, x=self._as_users(state.border))
            return solution

        return (yield from iterate(iteration, first_state))

    def _as_users(self, border: Array) -> Array:
        return self._context.centring.to_user(self._parts.original(border))

    def _equilibrate(self, border: Array) -> Task[tuple[Layout, Array] | None]:
        """Returns the layout and the logarithms of the root's units, or None if the costs are not finite."""
        parts = self._parts
        logarithms = np.zeros(0)
        for _ in range(1 if self._context.cost.has_table else _MOST_FITS):
            total = yield from parts.total(Equilibrate(border, logarithms, parts.is_relaxed))
            if not np.isfinite(total).all():
                return None
            counts, equations = np.split(total, [len(Census._fields)])
            fit = CommonFit.from_total(equations, parts.size, self._context.members)
            change = np.abs(fit.logarithms - logarithms).max() if len(logarithms) else inf
            logarithms = fit.logarithms
            if fit.disagreement < _AGREEMENT or change < _SETTLED:
                break
        return Layout(Census(*counts.tolist()), parts.shared, *border_units(logarithms, parts.shared)), logarithms

    def _begin(self, layout: Layout, logarithms: Array, start: Array, safe: Array) -> Task[PathState | None]:
        """Returns the first state, or None if the costs are not finite even at `safe`.

        If the first slacks and multipliers turn out far smaller than the residuals, it begins again with larger ones.
        """
        parts = self._parts
        too_small = _TOO_SMALL_A_CURVED_START if layout.census.curved_cones else _TOO_SMALL_A_START
        state = None
        size = force = 1.0
        for _ in range(2):
            for border in (self._inside(start, _MARGIN * size * layout.units), safe):
                total = yield from parts.total(Begin(logarithms[:-1], float(logarithms[-1]), border, size, force))
                if np.isfinite(total).all():
                    break
            else:
                return None
            regularisation = Regularisation.under(force)
            measures = Measures(layout, Reduced.from_total(total, parts.size), border)
            state = PathState(border, total, regularisation, parts.own.state, size * force, measures.size)
            size = max(measures.primal * measures.size, 1.0)
            force = max(measures.dual * measures.force, 1.0)
            if size * force < too_small:
                break
        return state

    def _inside(self, border: Array, margins: Array) -> Array:
        shared = self._parts.shared
        return np.append(inside_bounds(self._parts.region, border[:shared], margins[:shared]), border[shared:])
