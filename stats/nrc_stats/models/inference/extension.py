"""Puts a model's own tasks before and after the solver's."""

from msgspec.structs import replace

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.extension import Extension
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Ending, OwnFit
from nrc_protocol.study import Findings
from nrc_stats.models.inference.enough_data import check_enough_clusters, check_enough_rows
from nrc_stats.models.inference.facts import ModelFacts
from nrc_stats.models.inference.own_fit import FitAlone
from nrc_stats.models.inference.preparation import OwnFlags, SumColumns, prepare
from nrc_stats.models.inference.standard_errors import with_standard_errors


class Inference(ModelFacts, Extension):
    @property
    def first_query(self) -> Query:
        return SumColumns()

    @property
    def further_sums(self) -> int:
        return self.checks.size if self.checks else 0

    def prepare(self, context: TaskContext, n: int) -> Task[None]:
        yield from prepare(context)
        check_enough_clusters(context, self.family)
        if self.has_formula:
            check_enough_rows(context, n)

    def after_newton(
        self, context: TaskContext, problem: Problem, result: NewtonResult, solution: Solution
    ) -> Task[Solution]:
        if not _has_standard_errors(context):
            return solution
        solution = yield from with_standard_errors(context, problem, result, solution)
        if self.family.by_site:
            yield FitAlone(problem.tolerance)
        return solution

    def with_findings(self, ending: Ending, oracle: LocalOracle) -> Ending:
        own = findings_in(oracle)
        return replace(ending, flags=own.flags, own_fit=own.own_fit)


def findings_in(oracle: LocalOracle) -> Findings:
    """Returns the site's columns that are unlike the other sites', and its own fit if it was asked for one."""
    own = oracle.recall(OwnFlags)
    return Findings(own.flags if own else [], oracle.recall(OwnFit))


def _has_standard_errors(context: TaskContext) -> bool:
    """With a penalty or a constraint, the inverse Hessian is not the estimate's covariance."""
    return context.full_hessian and context.cost.is_likelihood and not (context.cost.penalised or context.region)
