"""A task whose queries leave state at the agents. Its answer is wrong if any query is applied twice, or not at all."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from msgspec import Struct
from scipy.linalg import cho_factor, cho_solve

import nrc
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.task import iterate

STEPS = 6


class Factorised(Struct, dict=True):
    hessian: Array

    @cached_property
    def factor(self):
        return cho_factor(self.hessian)


class Count(Struct):
    steps: int = 0


class Factorise(Query):
    kind = "factorise"

    def term(self, oracle):
        oracle.keep(Factorised(oracle.cost.newton(np.zeros(oracle.n))[1]))
        return np.zeros(0)


class Step(Query):
    """The same query comes several times in a row."""

    kind = "step"

    def term(self, oracle):
        count = oracle.recall(Count) or Count()
        oracle.keep(Count(count.steps + 1))
        return count.steps + 1


class SolveOwn(Query):
    kind = "solve own"

    point: Vector

    def term(self, oracle):
        return -cho_solve(oracle.recall(Factorised).factor, oracle.cost.gradient(self.point))


class Counted(Struct):
    totals: list[float] = []


def count_steps(state):
    (total,) = yield Step()
    state.totals.append(float(total))
    return state.totals if len(state.totals) == STEPS else None


@dataclass(frozen=True)
class MeanOfMinimisers(Tree):
    """That is x*, where all costs are quadratics with one Hessian."""

    def task(self, context):
        yield Factorise()
        totals = yield from iterate(count_steps, Counted())
        assert totals == [context.members * step for step in range(1, STEPS + 1)], totals
        total = yield SolveOwn(np.zeros(2))
        return Solution("converged", total / context.members)


@dataclass(frozen=True)
class OnAnyNetwork(MeanOfMinimisers):
    needs: ClassVar = nrc.Needs(fixed_agents=False, reliable=False, weights=False)
