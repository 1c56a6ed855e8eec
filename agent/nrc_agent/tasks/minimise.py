"""The task of `tree`, `guarded` and `gossip`: find x* by Newton's method, and give its standard errors."""

import dataclasses

import numpy as np

from nrc_agent.aggregation.queries.violations import CountViolations
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.diagnosis import MOST_BLAMED
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, NewtonResult, Problem
from nrc_agent.tasks.newton.solve import newton, starting_points
from nrc_agent.tasks.standard_errors import standard_errors
from nrc_agent.tasks.task import AwaitStart, Start, Task
from nrc_protocol.messages import Verdict

_DEFAULT_TOLERANCE = 1e-6  # for the whole of x, where tolerance = 0 asks for as much as rounding allows
_AT_REST: tuple[Verdict, ...] = ("precision", "singular", "stalled")  # a violation would say more than these


def minimise(context: TaskContext) -> Task[Solution]:
    if context.tally and not context.tally.events:
        return Solution("no-events")
    tolerance = min(context.tolerance, LOOSEST_TOLERANCE)
    problem = Problem.of(context, tolerance=tolerance or _DEFAULT_TOLERANCE, entry_tolerance=tolerance)
    start: Start = yield AwaitStart()
    result = yield from newton(problem, starting_points(problem, start), context.show)

    if context.has_private_constraints and result.verdict in _AT_REST:
        (violations,) = yield CountViolations(result.x)
        if violations:
            return Solution("violated", result.x)
    if context.masked and (beyond := _beyond_the_masks(result)):
        return beyond
    solution = result.as_solution(context.tolerance)
    if solution.verdict == "converged" and _has_standard_errors(context):
        errors = yield from standard_errors(problem, result)
        return dataclasses.replace(solution, standard_errors=errors)
    return solution


def _has_standard_errors(context: TaskContext) -> bool:
    """With a penalty or a constraint, the inverse Hessian is not the estimate's covariance."""
    return context.full_hessian and context.cost.is_likelihood and not (context.cost.penalised or context.region)


def _beyond_the_masks(result: NewtonResult) -> Solution | None:
    """Masked sums have a fixed range, and nothing may rest on a curvature outside it."""
    assert result.evaluation
    curvatures = np.abs(result.evaluation.diagonal)
    too_small = (curvatures > 0) & (curvatures < fixed_point.SMALLEST)
    outside = np.flatnonzero(np.isnan(curvatures) | too_small)
    if len(outside) or not result.evaluation.is_finite:
        return Solution("out-of-range", result.x, blamed=outside[:MOST_BLAMED].tolist())
    return None
