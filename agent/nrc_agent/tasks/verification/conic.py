"""The verification task for a cost with kinks or private variables, which has no Newton step on x to judge by.

Every constraint must hold, the Lagrangian must be stationary, and the duality gap must be within the tolerance of the
cost. The first pass sums what ties the agents together, and the sizes by which each judges its own part in the second.
"""

import dataclasses
from math import sqrt
from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.queries.conic_optimality import CountFailures, SumResiduals
from nrc_agent.common.arrays import LEAST_SIZE, norm
from nrc_agent.conic.records import Allowances, Residuals
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.task import Task

if TYPE_CHECKING:
    from nrc_agent.conic.block import Block

_SHARE = 0.1  # of the tolerance, because terms that cancel are larger than their sum
_VANISHING = 1e-2  # of all variables' size: what one that is 0 is measured against
_CANCELLING = 1e-4  # of the Lagrangian's terms, likewise for a cost that is 0


def verify_conic(context: TaskContext, proposed: Solution, shared_part: "Block", tolerance: float) -> Task[Solution]:
    """`shared_part` has the constraints that all agents know, with their proposed multipliers."""
    assert proposed.x is not None
    border = context.centring.from_user(proposed.x)
    shared = shared_part.programme.shared
    query = SumResiduals(border)
    residuals = Residuals.from_total((yield query) + query.term_of(shared_part))

    share = _SHARE * tolerance
    size = max(float(np.hypot(sqrt(residuals.size_square), norm(border[:shared]))), LEAST_SIZE)
    least_size = _VANISHING * size
    allowed_gap = share * (residuals.cost_terms + _CANCELLING * residuals.all_terms) + tolerance * LEAST_SIZE
    least_force = allowed_gap / size  # a smaller one could not change the cost by more, even over the whole of v
    allowed = share * (residuals.terms + least_size * residuals.reach)
    allowed[:shared] += least_force
    gap = residuals.gap + np.abs(residuals.border) @ np.abs(border)
    rejected = Solution("unverified", proposed.x, is_judged=True)
    if not (gap <= allowed_gap and (np.abs(residuals.border) <= allowed).all()):
        return rejected

    count = CountFailures(border, Allowances(share, least_size, size, allowed_gap, residuals.terms))
    failures = (yield count) + count.term_of(shared_part)
    return rejected if failures.any() else dataclasses.replace(proposed, value=float(residuals.value), is_judged=True)
