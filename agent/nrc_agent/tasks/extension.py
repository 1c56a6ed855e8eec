"""What an application adds to the task of a run. A model of data adds checks of its rows, and standard errors.

It comes with the cost, so that every agent which has such a cost has also imported the queries that it asks.
"""

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.costs.base import Cost
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Ending


class Extension:
    """This one adds nothing."""

    @property
    def first_query(self) -> Query | None:
        """The query with which `prepare` begins. All agents take it up unasked, which saves its way down the tree."""
        return None

    @property
    def further_sums(self) -> int:
        """The numbers that its largest term has beyond those for which every message has room."""
        return 0

    def prepare(self, context: TaskContext, n: int) -> Task[None]:
        """Runs before the solver."""
        yield from ()

    def after_newton(
        self, context: TaskContext, problem: Problem, result: NewtonResult, solution: Solution
    ) -> Task[Solution]:
        """Returns the solution, with anything more that the last Hessian gives. Newton's method has converged."""
        yield from ()
        return solution

    def with_findings(self, ending: Ending, oracle: LocalOracle) -> Ending:
        """Returns an agent's ending with what the queries have left there for the report."""
        return ending


def extension_of(cost: Cost) -> Extension:
    return cost.extension if isinstance(cost.extension, Extension) else Extension()
