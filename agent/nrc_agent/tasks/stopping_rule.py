"""The task behind a method that keeps its own iterates: it says when they have converged.

A small step proves nothing, since a method may be slow or biased. So the root finds x* by Newton's method, and has it
verified. Each agent then reports when its own estimate is within the tolerance of it. The method's iterates are not
touched.

Newton's method begins when the root's steps become small, or when half of the rounds are used. With data, each
coefficient must also be right to 0.1 % once the columns are scaled alike, so that a large intercept hides no slope.
Stopping takes a few more rounds. If an estimate leaves the tolerance in that time, the agent reports the earlier one
that passed.
"""

import dataclasses
from math import inf, sqrt

import numpy as np

from nrc_agent.aggregation.queries.estimate_check import CheckEstimate
from nrc_agent.aggregation.queries.private_check import CheckPrivate
from nrc_agent.common.arrays import Array, norm
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import on_fronts
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, NewtonResult, Problem
from nrc_agent.tasks.newton.solve import newton, starting_points
from nrc_agent.tasks.task import AwaitStart, Start, Task
from nrc_agent.tasks.verification.verify import verify
from nrc_protocol.messages import Verdict

_SHARE_FOR_OPTIMUM = 0.25  # of the tolerance, by which x* itself may be off; the check takes 0.7
_SHARE_FOR_METHOD = 0.7
_STANDARDISED_TOLERANCE = 1e-3  # no coefficient may be off by more, in units in which all columns are alike
_CONCLUSIVE: tuple[Verdict, ...] = ("not-convex", "collinear", "separable", "precision")  # whatever the start was


def await_convergence(context: TaskContext, n: int) -> Task[Solution]:
    if context.tally and not context.tally.events:
        return Solution("no-events")
    allowed = _SHARE_FOR_OPTIMUM * context.tolerance
    tolerance = _SHARE_FOR_OPTIMUM * min(context.tolerance, LOOSEST_TOLERANCE)
    if context.cost.is_conic or context.front:
        return (yield from _await_own_parts(context, n, tolerance))
    problem = Problem.of(context, tolerance=tolerance, entry_tolerance=None)
    while True:
        start: Start = yield AwaitStart(retry=context.failed_attempt is not None)
        result = yield from newton(problem, starting_points(problem, start), context.show)
        context.progress = None  # Newton's error is not that of the method's estimates
        # The value at x* would be taken for that at the agents' estimates.
        proposed = dataclasses.replace(result.as_solution(allowed), value=None)
        solution = yield from verify(context, proposed, allowed, each_entry=False)
        if solution.verdict in _CONCLUSIVE:
            return solution
        if solution.verdict == "converged":
            context.failed_attempt = None
            yield CheckEstimate(result.x, context.tolerance, _entry_bounds(problem, result, context.tolerance))
            return solution
        context.failed_attempt = solution  # the method may yet bring a better start


def _await_own_parts(context: TaskContext, n: int, tolerance: float) -> Task[Solution]:
    """The answer is found at once, by a method that leaves each agent its own part of it."""
    if context.front:
        solution = yield from on_fronts(context, tolerance)
    else:
        from nrc_agent.tasks.interior_point.solve import interior_point

        solution = yield from interior_point(context, np.zeros(n), tolerance)
    context.progress = None
    if solution.verdict != "converged":
        return solution
    assert solution.x is not None
    if context.cost.has_table:  # Its private variables only stand for its kinks.
        yield CheckEstimate(solution.x, context.tolerance, np.full(n, inf))
    else:
        yield CheckPrivate(_SHARE_FOR_METHOD * context.tolerance * solution.size / sqrt(context.members))
    return solution


def _entry_bounds(problem: Problem, result: NewtonResult, tolerance: float) -> Array:
    """The tolerance is on the norm of x, in which a large intercept would hide a slope of the wrong sign."""
    at = result.evaluation
    assert at
    scales = np.sqrt(at.diagonal)
    size = norm(scales * at.point) + np.sqrt(at.value_size)
    if not problem.has_table or not size or not scales.all():
        return np.full(len(scales), inf)
    return problem.centring.bound_to_user(max(_STANDARDISED_TOLERANCE, tolerance) * size / scales)
