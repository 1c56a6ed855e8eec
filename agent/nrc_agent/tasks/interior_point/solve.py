"""The interior-point task.

One *attempt* finds units for the problem, begins on the central path, and iterates until a proposal passes the
verification. A conic problem gets one attempt. A smooth cost may be far steeper at the start than at the answer, so it
gets several, each with new units from where the last one stopped.
"""

import dataclasses
from dataclasses import dataclass
from math import inf

import numpy as np

from nrc_agent.aggregation.queries.interior_point import Begin, Equilibrate
from nrc_agent.aggregation.queries.violations import CountViolations
from nrc_agent.common.arrays import ROUNDING, Array, norm, scale_of
from nrc_agent.conic.equilibration import border_logarithms, border_units
from nrc_agent.conic.records import Census, Reduced, Regularisation
from nrc_agent.constraints.resolve import START_MARGIN, inside_bounds
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.parts import Layout, Parts
from nrc_agent.tasks.interior_point.path import MOST_ITERATIONS, Path, PathState, Proposal
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, Problem
from nrc_agent.tasks.newton.solve import newton
from nrc_agent.tasks.task import Task, iterate
from nrc_agent.tasks.verification.conic import verify_conic
from nrc_agent.tasks.verification.verify import verify
from nrc_protocol.messages import FLAWS

_MOST_STARTS = 5  # Each attempt can gain many orders of magnitude on a steep cost, so this many are ample.
_MARGIN = 0.5  # The first iterate is inside the bounds by this scaled distance.
_TOO_SMALL_A_START = 20  # Beginning with a μ that is too small by this factor costs more than the pass to begin again.
_FIRST_LAGS = 10  # After this many lagging iterations, a steep cost is left to Newton's line search.
_SNAP = 1e-12  # A polished entry within this scaled distance of a bound, or of 0, is put on it.
_ROUNDINGS_TO_SNAP = 64  # Undoing the centring may add this many roundings to that distance.


@dataclass
class _Progress:
    estimate: Array
    error: float = inf


def interior_point(context: TaskContext, start: Array, tolerance: float) -> Task[Solution]:
    """Returns a solution, which has been verified if it has converged. `start` is centred, and may be infeasible."""
    solver = _InteriorPoint(context, len(start), tolerance)
    for attempt in range(1 if context.cost.is_conic else _MOST_STARTS):
        solution = yield from solver.follow_path(start, most_lags=MOST_ITERATIONS if attempt else _FIRST_LAGS)
        if solution.verdict in ("converged", "infeasible", "unbounded", "walled", *FLAWS):
            return solution
        assert solution.x is not None
        end = context.centring.from_user(solution.x)
        if attempt == 0 and context.has_private_constraints and not context.cost.is_conic:
            end = yield from _without_private_constraints(context, end)
        elif norm(end - start) <= tolerance * scale_of(end):
            break
        start = end
    if context.has_private_constraints and solution.verdict == "stalled":
        assert solution.x is not None
        (violations,) = yield CountViolations(solution.x)
        return Solution("violated", solution.x) if violations else solution
    return solution


def _without_private_constraints(context: TaskContext, start: Array) -> Task[Array]:
    """Returns the minimiser without them, if there is one. A steep cost needs this line search from afar."""
    problem = Problem.of(context, tolerance=LOOSEST_TOLERANCE, entry_tolerance=None)
    result = yield from newton(problem, [start], show=lambda _: None)  # without them it may well run away
    return context.centring.from_user(result.x) if result.verdict == "converged" else start


class _InteriorPoint:
    def __init__(self, context: TaskContext, size: int, tolerance: float) -> None:
        self._context = context
        self._parts = Parts(context, size)
        self._tolerance = tolerance

    def follow_path(self, start: Array, most_lags: int) -> Task[Solution]:
        """Makes one attempt."""
        parts = self._parts
        centring = self._context.centring
        border = self._inside(start, START_MARGIN * np.maximum(np.abs(start), 1.0))
        total = yield from parts.total(Equilibrate(border))
        if not np.isfinite(total).all():
            return Solution("walled", centring.to_user(border))
        counts, equations = np.split(total, [len(Census._fields)])
        logarithms = border_logarithms(equations, parts.size, self._context.members)
        layout = Layout(Census(*counts.tolist()), parts.shared, *border_units(logarithms, parts.shared))

        state = yield from self._begin(layout, logarithms, start, border)
        if state is None:
            return Solution("stalled", centring.to_user(border))

        state.most_lags = most_lags

        def iteration(state: PathState) -> Task[Solution | None]:
            parts.own.state = state.own
            path = Path(parts, layout, state, self._tolerance, lambda proposal: self._judge(layout, proposal))
            self._context.show(_Progress(centring.to_user(state.border), path.measures.error))
            solution = yield from path.iteration()
            if solution and solution.x is None:
                return dataclasses.replace(solution, x=centring.to_user(state.border))
            return solution

        return (yield from iterate(iteration, state))

    def _begin(self, layout: Layout, logarithms: Array, start: Array, safe: Array) -> Task[PathState | None]:
        """Returns the first state, or None if the costs are not finite even at `safe`.

        If the first slacks and multipliers turn out far smaller than the residuals, it begins again with larger ones.
        """
        parts = self._parts
        state = None
        size = force = 1.0
        for _ in range(2):
            for border in (self._inside(start, _MARGIN * size * layout.units), safe):
                total = yield from parts.total(Begin(logarithms[:-1], float(logarithms[-1]), border, size, force))
                if np.isfinite(total).all():
                    break
            else:
                return None
            regularisation = Regularisation.balanced(size, force)
            measures = Measures(layout, Reduced.from_total(total, parts.size), border)
            state = PathState(border, total, regularisation, parts.own.state, size * force, measures.size)
            size = max(measures.primal * measures.size, 1.0)
            force = max(measures.dual * measures.force, 1.0)
            if size * force < _TOO_SMALL_A_START:
                break
        return state

    def _inside(self, border: Array, margins: Array) -> Array:
        shared = self._parts.shared
        return np.append(inside_bounds(self._parts.region, border[:shared], margins[:shared]), border[shared:])

    def _judge(self, layout: Layout, proposal: Proposal) -> Task[Solution]:
        context = self._context
        own = self._parts.own
        point = own.state.proposed
        assert point
        proposed = Solution(
            verdict="converged",
            x=self._snapped(proposal.border, _SNAP * layout.units * proposal.is_polished),
            error=proposal.error,
            multipliers=self._parts.programme.row_multipliers(point.z),
            is_tie=proposal.is_tie,
        )
        if context.cost.is_conic:
            return (yield from verify_conic(context, proposed, own, self._tolerance))
        return (yield from verify(context, proposed, self._tolerance, each_entry=True))

    def _snapped(self, border: Array, errors: Array) -> Array:
        """Returns the border as the user's x, with each entry that is within its error of a bound or of 0 put on it."""
        centring = self._context.centring
        x = centring.to_user(np.where(np.abs(border) <= errors, 0.0, border))
        if not self._context.region:
            return x
        return self._context.region.snapped(
            x, errors + _ROUNDINGS_TO_SNAP * ROUNDING * centring.bound_to_user(np.abs(x))
        )
