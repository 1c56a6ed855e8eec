"""The verification task where each agent holds only a part of x. It proves what verify.py does.

The first pass sums the optimality conditions and eliminates the Hessian. The second solves for the Newton step on its
way down, and each entry of that is judged by the agent that has eliminated it (elimination/smooth/optimality.py).
"""

import dataclasses
from math import sqrt

import numpy as np

from nrc_agent.aggregation.queries.on_fronts import CountOwnFlaws, JudgeStep, SumOptimality, optimality_term
from nrc_agent.aggregation.queries.optimality import Lagrangian
from nrc_agent.common.arrays import LEAST_SIZE, TINY, Array
from nrc_agent.constraints.stationarity import TIE_SHARE, is_feasible
from nrc_agent.elimination.smooth.front import SmoothFront
from nrc_agent.elimination.smooth.records import SOLVED_FOR, OptimalitySums, OptimalityTerm, SmoothState, StepSums
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.causes import with_flaw
from nrc_agent.tasks.verification.optimality import with_rows

_FLAT = 0.01  # The probe's response to one flat direction is at least 0.25, unless its signs happen to cancel.


def verify_on_fronts(
    context: TaskContext, proposed: Solution, tolerance: float, of_newton: SmoothFront | None
) -> Task[Solution]:
    """Returns the same answer if it passes. Without Newton's front, the interior-point method has proposed it."""
    assert context.front and proposed.x is not None
    x = proposed.x
    front = of_newton or SmoothFront(context.front.at_the_top, 0, SmoothState(x))
    query = SumOptimality(of_newton is None, tolerance, proposed.size).complete(front)
    total = _with_shared_rows(context, proposed, (yield query), tolerance)
    sums = OptimalitySums(*query.eliminate(front, total).tolist())
    if sums.violations > 0:
        return (yield from with_cause(Solution("violated", x), least_error=tolerance))
    if np.isnan(sums).any() or sums.bends_down or not is_feasible(context.front.region, x):
        return (yield from with_cause(Solution("unverified", x), least_error=tolerance))
    if proposed.is_tie and sums.flatness > _FLAT:
        return (yield from _by_the_cost(proposed, sums, tolerance))

    size = max(sqrt(sums.size_square), LEAST_SIZE)
    step = StepSums(*(yield from JudgeStep(size, np.zeros((SOLVED_FOR, 0))).at_the_top(front)).tolist())
    unknown = sqrt(step.noise_square) / size
    if (sums.differenced or of_newton) and not unknown <= tolerance:
        return (yield from with_cause(Solution("precision", x, unknown), least_error=tolerance))
    for square, too_far, least_error in (
        (step.step_square, step.too_far, tolerance),
        (step.corrected_square, step.corrected_too_far, 0.0),
    ):
        error = sqrt(square) / size
        if too_far or not error <= tolerance:
            return (yield from with_cause(Solution("unverified", x, error, blamed=front.blamed), least_error))
    return dataclasses.replace(proposed, size=size, is_tie=False)


def _by_the_cost(proposed: Solution, sums: OptimalitySums, tolerance: float) -> Task[Solution]:
    """One of several minimisers has no Newton step, so the duality gap must be small against the cost's terms."""
    allowed = TIE_SHARE * tolerance * sums.cost_terms + TINY
    for gain, least_error in ((sums.gain, tolerance), (sums.corrected_gain, 0.0)):
        if not sums.gap + gain <= allowed:
            return (yield from with_cause(Solution("unverified", proposed.x), least_error))
    return proposed


def _with_shared_rows(context: TaskContext, proposed: Solution, total: Array, tolerance: float) -> Array:
    """The root holds all entries of the linear constraints that all agents know."""
    assert context.front and proposed.x is not None
    region = context.front.region
    if proposed.multipliers is None or not len(region.rows):
        return total
    size = len(proposed.x)
    _, _, _, terms, _ = OptimalityTerm.from_total(total, size).vectors
    zeros = np.zeros(size)
    only_terms = Lagrangian(0.0, 0.0, 0.0, zeros, zeros, zeros, terms, zeros, np.zeros((size, size)))
    of_rows = with_rows(only_terms, region, proposed.x, proposed.multipliers, tolerance)
    return total + optimality_term(of_rows._replace(terms=of_rows.terms - terms))


def with_cause(failure: Solution, least_error: float) -> Task[Solution]:
    """If the agents find a flaw in a user's function, it takes the place of a vaguer verdict."""
    return with_flaw(failure, (yield CountOwnFlaws(least_error)))
