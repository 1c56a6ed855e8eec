"""Runs a task on costs that are all at hand, with no network."""

from collections.abc import Sequence

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.tasks.runner import TaskRunner
from nrc_agent.tasks.task import Result, Task


def centred_oracles(costs: Sequence[Cost], n: int, means: Array) -> list[LocalOracle]:
    oracles = [LocalOracle(cost, n, agent=agent) for agent, cost in enumerate(costs)]
    for oracle in oracles:
        oracle.centre(means)
    return oracles


def run_centrally(task: Task[Result], oracles: Sequence[LocalOracle]) -> Result:
    runner = TaskRunner(task)
    while isinstance(query := runner.request, Query):
        runner.resume(np.sum([query.term(oracle) for oracle in oracles], axis=0))
    assert runner.result is not None
    return runner.result
