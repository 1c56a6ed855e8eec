"""by_site: each site fits the model to its own rows alone, by the same tasks, and keeps the result for its report."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.central import centred_oracles, run_centrally
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE, Problem
from nrc_agent.tasks.newton.solve import newton
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.verify import verify
from nrc_protocol.control import OwnFit
from nrc_stats.models.inference.facts import family_of
from nrc_stats.models.inference.standard_errors import with_standard_errors

_OBSTACLES = {
    "collinear": "a column is constant or collinear there, as it is if a level is absent",
    "separable": "its own best coefficient is infinite",
}


class FitAlone(Query, frozen=True):
    """It is answered with no numbers."""

    kind = "alone"

    tolerance: float

    def is_valid(self, oracle: LocalOracle) -> bool:
        family = family_of(oracle.cost)
        is_small = oracle.n <= limits.FULL_HESSIAN_DIMENSION
        return bool(family and family.by_site) and is_small and 0 < self.tolerance <= LOOSEST_TOLERANCE

    def term(self, oracle: LocalOracle) -> Array:
        oracle.keep(_own_fit(oracle.cost, oracle.n, self.tolerance))
        return np.zeros(0)


def _own_fit(cost: Cost, n: int, tolerance: float) -> OwnFit:
    tally = cost.tally()
    if not tally.events:
        return OwnFit(obstacle="it has no events" if tally.rows else "it has no rows")
    if tally.rows * cost.blocks <= n:
        return OwnFit(obstacle="it has too few rows")
    if tally.clusters == 1:
        return OwnFit(obstacle="it has a single cluster")
    centring = Centring(cost.means(cost.column_sums()), cost.blocks)
    context = TaskContext(
        cost=cost,
        members=1,
        tolerance=tolerance,
        region=None,
        has_private_constraints=False,
        full_hessian=True,
        masked=False,
        centring=centring,
        tally=tally,
    )
    solution = run_centrally(_fit(context, n), centred_oracles([cost], n, centring.means))
    if solution.verdict != "converged" or solution.x is None:
        return OwnFit(obstacle=_OBSTACLES.get(solution.verdict, "no minimiser of its own could be confirmed"))
    if not (solution.standard_errors and min(solution.standard_errors) > 0):
        return OwnFit(obstacle="its own estimates have no standard errors")
    return OwnFit(solution.x.tolist(), solution.standard_errors)


def _fit(context: TaskContext, n: int) -> Task[Solution]:
    problem = Problem.of(context, tolerance=context.tolerance, entry_tolerance=context.tolerance)
    result = yield from newton(problem, [np.zeros(n)], context.show)
    solution = yield from verify(context, result.as_solution(context.tolerance), context.tolerance, each_entry=True)
    if solution.verdict != "converged":
        return solution
    return (yield from with_standard_errors(context, problem, result, solution))
