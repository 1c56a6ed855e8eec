"""The interior-point task.

One *attempt* (attempt.py) iterates until a proposal or a certificate passes its verification. A conic problem gets one
attempt. A smooth cost may be far steeper at the start than at the answer, so it gets several, each with new units from
where the last one stopped. An attempt that ends with no answer is followed by phase I (phase_one.py).
"""

import dataclasses

from nrc_agent.aggregation.queries.on_fronts import CountOwnViolations, HandOver
from nrc_agent.aggregation.queries.violations import CountViolations
from nrc_agent.common.arrays import Array, norm, scale_of
from nrc_agent.conic.region_programme import RegionProgramme
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.attempt import Attempt
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.path import MOST_ITERATIONS, Proposal
from nrc_agent.tasks.interior_point.phase_one import phase_one
from nrc_agent.tasks.newton.on_fronts import newton_on_fronts
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, Problem
from nrc_agent.tasks.newton.solve import newton
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.conic import verify_conic
from nrc_agent.tasks.verification.on_fronts import verify_on_fronts
from nrc_agent.tasks.verification.verify import verify
from nrc_protocol.control import Shown
from nrc_protocol.messages import FLAWS

# There is one attempt for each of these sizes of the first slacks and multipliers. Each can gain many orders of
# magnitude on a steep cost. The small sizes are for a feasible set that is tiny beside x. A large μ drives the
# iterates to its very middle, where a function such as a norm has a kink.
_FIRST_SIZES = (1.0, 1.0, 1e-2, 1e-4, 1.0)
_FIRST_LAGS = 10  # After this many lagging iterations, a steep cost is left to Newton's line search.


def interior_point(context: TaskContext, start: Array, tolerance: float) -> Task[Solution]:
    """Returns a solution, which has been verified if it has converged. `start` is centred, and may be infeasible."""
    solver = _InteriorPoint(context, len(start), tolerance)
    for attempt, size in enumerate(_FIRST_SIZES[:1] if context.cost.is_conic else _FIRST_SIZES):
        solution = yield from solver.attempt(start, MOST_ITERATIONS if attempt else _FIRST_LAGS, size)
        if solution.verdict in ("converged", "infeasible", "unbounded", "walled", *FLAWS):
            return solution
        assert solution.x is not None
        end = context.centring.from_user(solution.x)
        is_steep = attempt == 0 and not context.cost.is_conic
        if is_steep and context.front:
            end = yield from _by_newton_on_fronts(context, end)
        elif is_steep and context.has_private_constraints:
            end = yield from _without_private_constraints(context, end)
        elif not context.front and norm(end - start) <= tolerance * scale_of(end):  # A front cannot tell.
            break
        start = end
    if context.has_private_constraints and solution.verdict == "stalled":
        assert solution.x is not None
        (violations,) = yield CountOwnViolations() if context.front else CountViolations(solution.x)
        return Solution("violated", solution.x) if violations else solution
    return solution


def _without_private_constraints(context: TaskContext, start: Array) -> Task[Array]:
    """Returns the minimiser without them, if there is one. A steep cost needs this line search from afar."""
    problem = Problem.of(context, tolerance=LOOSEST_TOLERANCE, entry_tolerance=None)
    result = yield from newton(problem, [start], show=lambda _: None)  # without them it may well run away
    return context.centring.from_user(result.x) if result.verdict == "converged" else start


def _by_newton_on_fronts(context: TaskContext, start: Array) -> Task[Array]:
    """The same where each agent holds a part of x. Each front gets its own part of the new start."""
    solution = yield from newton_on_fronts(context, LOOSEST_TOLERANCE, only_a_start=True)
    if solution.verdict != "converged" or solution.x is None:
        return start
    yield HandOver()
    return solution.x


class _InteriorPoint:
    def __init__(self, context: TaskContext, size: int, tolerance: float) -> None:
        self._context = context
        self._parts = context.parts = Parts(context, size)
        self._tolerance = tolerance

    def attempt(self, start: Array, most_lags: int, size: float) -> Task[Solution]:
        self._parts.frontal.state.estimate = start
        attempt = Attempt(self._context, self._parts, self._tolerance, self._judge)
        solution = yield from attempt.run(most_lags=most_lags, least_size=size)
        if solution.shown.may_blame_too_many:
            return (yield from self._with_smaller_clash(solution))
        is_open = solution.verdict in ("unbounded", "stalled", "unverified") and solution.error > LOOSEST_TOLERANCE
        if is_open and self._context.cost.is_conic and not self._context.cost.has_table:
            return (yield from self._with_feasibility(solution))
        return solution

    def _with_smaller_clash(self, proved: Solution) -> Task[Solution]:
        self._context.failed_attempt = proved  # The verdict stands, even if the rounds now run out.
        found = yield from phase_one(self._context, self._parts, self._tolerance, seeks_point=False)
        if found.verdict != "infeasible":
            return proved
        return dataclasses.replace(proved, blamed=found.blamed, shown=Shown())

    def _with_feasibility(self, solution: Solution) -> Task[Solution]:
        """A ray shows that a problem is unbounded only if it is feasible. One that has stalled may be infeasible."""
        found = yield from phase_one(self._context, self._parts, self._tolerance, seeks_point=True)
        if found.verdict == "infeasible":
            return dataclasses.replace(solution, verdict="infeasible", blamed=found.blamed, shown=Shown())
        has_ray = solution.verdict == "unbounded"
        is_feasible = found.verdict == "converged"
        if has_ray and is_feasible:
            return solution
        shown = Shown(nearest=solution.shown.nearest, is_feasible=is_feasible, has_ray=has_ray)
        return Solution("stalled", solution.x, shown=shown)

    def _judge(self, proposal: Proposal) -> Task[Solution]:
        context = self._context
        own = self._parts.own
        assert own.state.proposed and isinstance(own.programme, RegionProgramme)
        proposed = Solution(
            verdict="converged",
            x=self._parts.frontal.proposal(),
            error=proposal.error,
            multipliers=own.programme.row_multipliers(own.state.proposed.z),
            is_tie=proposal.is_tie,
            size=proposal.size,
        )
        if context.cost.is_conic:
            return (yield from verify_conic(self._parts, proposed, self._tolerance, proposal.is_last))
        if context.front:
            return (yield from verify_on_fronts(context, proposed, self._tolerance, of_newton=None))
        return (yield from verify(context, proposed, self._tolerance, each_entry=True))
