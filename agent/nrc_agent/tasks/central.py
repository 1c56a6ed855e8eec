"""The Newton task on costs that are all at hand, with no network."""

from collections.abc import Sequence

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.solve import newton, starting_points
from nrc_agent.tasks.runner import TaskRunner
from nrc_agent.tasks.task import Start


def solve_centrally(costs: Sequence[Cost], problem: Problem, x0: Array) -> NewtonResult:
    oracles = [LocalOracle(cost, len(x0)) for cost in costs]
    for oracle in oracles:
        oracle.centre(problem.centring.means)
    runner = TaskRunner(newton(problem, starting_points(problem, Start([x0], is_near=False)), lambda _: None))
    while isinstance(query := runner.request, Query):
        runner.resume(np.sum([query.term(oracle) for oracle in oracles], axis=0))
    assert runner.result
    return runner.result
