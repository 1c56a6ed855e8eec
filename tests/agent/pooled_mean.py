"""The mean of the response over all agents' rows: a query, a task, and a method that runs it."""

from dataclasses import dataclass

import numpy as np

from nrc_agent.aggregation.query import Query
from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution


class SumResponse(Query):
    kind = "response"

    power: int

    def term(self, oracle):
        return np.sum(oracle.cost.response**self.power)


def pooled_mean():
    (rows,) = yield SumResponse(power=0)
    (total,) = yield SumResponse(power=1)
    return total / rows


@dataclass(frozen=True)
class PooledMean(Tree):
    def task(self, context):
        mean = yield from pooled_mean()
        return Solution("converged", np.array([mean]))
