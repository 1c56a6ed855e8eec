"""The task of `tree`, `guarded` and `gossip`, which finds x*.

Newton's method is the quick way. The interior-point method takes what it cannot: kinks, private variables and private
constraints, and those shared constraints on which it has failed, as it does on linear programmes.
"""

import dataclasses

import numpy as np

import nrc_agent.aggregation.queries.certificates  # An agent answers the queries that it has imported.
import nrc_agent.aggregation.queries.conic_optimality  # noqa: F401
from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.common.arrays import Array
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.extension import extension_of
from nrc_agent.tasks.newton.diagnosis import MOST_BLAMED
from nrc_agent.tasks.newton.on_fronts import newton_on_fronts
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, NewtonResult, Problem
from nrc_agent.tasks.newton.solve import newton, starting_points
from nrc_agent.tasks.task import AwaitStart, Start, Task
from nrc_agent.tasks.verification.on_fronts import with_cause
from nrc_agent.tasks.verification.verify import verify
from nrc_protocol.messages import Verdict

_DEFAULT_TOLERANCE = 1e-6  # for the whole of x, where tolerance = 0 asks for as much as rounding allows
_LOOSEST_GAP = 1e-2  # Beyond this, a problem with no answer could pass for one that has one.
_EXACT_FIT = 1e-20  # of what the model explains. A smaller cost leaves residuals that are all but rounding
_HANDED_OVER: tuple[Verdict, ...] = ("precision", "singular", "stalled", "walled", "unverified")


def minimise(context: TaskContext, prefer_interior_point: bool = False) -> Task[Solution]:
    if context.tally and not context.tally.events:
        return Solution("no-events")
    if context.front:
        return (yield from on_fronts(context, working_tolerance(context)))
    tolerance = min(context.tolerance, LOOSEST_TOLERANCE)
    problem = Problem.of(context, tolerance=tolerance or _DEFAULT_TOLERANCE, entry_tolerance=tolerance)
    start: Start = yield AwaitStart()
    starts = starting_points(problem, start)
    if context.cost.is_conic or context.has_private_constraints or (prefer_interior_point and context.region):
        solution = yield from _interior_point(context, starts[0])
        return (
            Solution("out-of-range", solution.x)
            if context.masked and _is_response_lost(context, solution)
            else solution
        )

    solution = yield from _by_newton(context, problem, starts)
    if not (context.region and context.full_hessian and context.tolerance):
        return solution
    solution = yield from verify(context, solution, context.tolerance, each_entry=True)
    if solution.verdict not in _HANDED_OVER:
        return solution
    assert solution.x is not None
    second = yield from _interior_point(context, context.centring.from_user(solution.x))
    return second if second.verdict in ("converged", "unbounded") else solution


def working_tolerance(context: TaskContext) -> float:
    """Returns the tolerance to work to. A duality gap is a bound however large it is, and a Newton step is not."""
    has_gap = context.cost.is_conic and not context.cost.has_table
    return min(context.tolerance, _LOOSEST_GAP if has_gap else LOOSEST_TOLERANCE) or _DEFAULT_TOLERANCE


def on_fronts(context: TaskContext, tolerance: float) -> Task[Solution]:
    """Where each agent holds only a part of x, Newton's method takes no constraints but the bounds that all know."""
    front = context.front
    assert front
    if context.cost.is_conic or context.has_private_constraints or front.has_penalty or len(front.region.rows):
        return (yield from _interior_point_on_fronts(context, front.start, tolerance))
    solution = yield from newton_on_fronts(context, tolerance)
    if not context.region or solution.verdict not in _HANDED_OVER:
        return solution
    second = yield from _interior_point_on_fronts(context, front.start, tolerance)
    return second if second.verdict in ("converged", "unbounded") else dataclasses.replace(solution, blamed=[])


def _interior_point_on_fronts(context: TaskContext, start: Array, tolerance: float) -> Task[Solution]:
    from nrc_agent.tasks.interior_point.solve import interior_point

    solution = yield from interior_point(context, start, tolerance)
    if solution.verdict in ("stalled", "walled") and not context.cost.is_conic:
        solution = yield from with_cause(solution, tolerance)
    return dataclasses.replace(solution, is_judged=True)


def _interior_point(context: TaskContext, start: Array) -> Task[Solution]:
    from nrc_agent.tasks.interior_point.solve import interior_point

    return interior_point(context, start, working_tolerance(context))


def _by_newton(context: TaskContext, problem: Problem, starts: list[Array]) -> Task[Solution]:
    result = yield from newton(problem, starts, context.show)
    if context.masked and (beyond := _beyond_the_masks(result)):
        return beyond
    solution = result.as_solution(context.tolerance)
    if solution.verdict == "converged":
        solution = yield from extension_of(context.cost).after_newton(context, problem, result, solution)
    return solution


def _beyond_the_masks(result: NewtonResult) -> Solution | None:
    """Masked sums have a fixed range, and nothing may rest on a curvature outside it."""
    assert result.evaluation
    curvatures = np.abs(result.evaluation.diagonal)
    too_small = (curvatures > 0) & (curvatures < fixed_point.SMALLEST)
    outside = np.flatnonzero(np.isnan(curvatures) | too_small)
    if len(outside) or not result.evaluation.is_finite or _is_value_lost(result.evaluation):
        return Solution("out-of-range", result.x, blamed=outside[:MOST_BLAMED].tolist())
    return None


def _is_value_lost(at: Evaluation) -> bool:
    """The standard errors of least squares rest on the cost itself, which a tiny response takes out of range."""
    explained = float(np.abs(at.diagonal) @ np.square(at.point))
    return _EXACT_FIT * explained < fixed_point.SMALLEST and 0 < at.value_size < fixed_point.SMALLEST


def _is_response_lost(context: TaskContext, solution: Solution) -> bool:
    """Neither a table's cost nor its response's mean is in range, so the totals were mostly rounding."""
    if not context.cost.has_table or solution.value == 0:
        return False
    return 0 < max(abs(solution.value or 0.0), abs(context.centring.means[-1])) < fixed_point.SMALLEST
