"""The task that gives the covariance of a model's estimates, as their standard errors and their correlations.

Where the model holds, the covariance is the inverse of the Hessian H at x*, times the family's dispersion. The robust
one is the sandwich H⁻¹ (Σ ssᵀ) H⁻¹ of the rows' scores s (White, 1980), which takes one more pass. With clusters, s is
the sum over a cluster's rows (Liang and Zeger, 1986).
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, pack, unpack
from nrc_agent.costs.rows.table_cost import TableCost
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.model import DenseModel, model_at
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task
from nrc_stats.models.inference.facts import family_of
from nrc_stats.models.inference.overdispersion import check_dispersion

# After a step with this contraction, the Hessian is that of x* to about its square, and so needs no further pass.
_SETTLED = 1e-4
_FEW_CLUSTERS = 10  # with fewer, a test at 5 % rejects a true hypothesis twice as often or more


class SumScoreProducts(Query, frozen=True):
    """Σ ssᵀ at a centred point, over the rows' scores or the clusters'."""

    kind = "scores"

    point: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        family = family_of(oracle.cost)
        return bool(family and family.is_robust) and oracle.n <= limits.FULL_HESSIAN_DIMENSION

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.centred_cost
        assert isinstance(cost, TableCost)
        return pack(cost.score_products(self.point))


def with_standard_errors(
    context: TaskContext, problem: Problem, result: NewtonResult, solution: Solution
) -> Task[Solution]:
    """There are none where the Hessian is singular, or where the model fits every row exactly."""
    model = result.model
    if model and result.contraction > _SETTLED:
        at_optimum = yield from problem.cost.evaluate(model.newton_point)
        model = yield from model_at(at_optimum, problem.centring, forcing=0.0)
    family = family_of(context.cost)
    tally = context.tally
    if not (isinstance(model, DenseModel) and family and tally and solution.value is not None):
        return solution
    n = len(result.x)
    likelihood = family.likelihood(max(solution.value, 0.0), tally, n)
    if not (likelihood and np.isfinite(likelihood.log_likelihood)):
        return solution

    if family.is_robust:
        products = unpack((yield SumScoreProducts(model.newton_point)), n)
        correction = family.cluster_correction(tally, n) if tally.clusters else 1.0
        covariance = correction * model.sandwich(products)
        if 0 < tally.clusters < max(_FEW_CLUSTERS, n + 1):
            context.warnings.append(_few_clusters(round(tally.clusters), n))
    else:
        covariance = likelihood.dispersion * model.sandwich(None)
        yield from check_dispersion(context, model.newton_point)
    errors = np.sqrt(covariance.diagonal()) if family.is_robust else model.entry_bounds * sqrt(likelihood.dispersion)
    if not np.isfinite(errors).all():
        context.warnings.append("there are no standard errors, because their sums are out of range. Use units near 1")
        return solution
    return replace(solution, standard_errors=errors.tolist(), correlations=pack(_correlations(covariance, errors)))


def _correlations(covariance: Array, errors: Array) -> Array:
    scales = np.where(errors > 0, errors, 1.0)
    return np.asarray(covariance / scales / scales[:, None])


def _few_clusters(clusters: int, n: int) -> str:
    return (
        f"there are only {clusters} clusters for {n} coefficients, so the clustered errors may be far too small. "
        "They need some dozens"
    )
