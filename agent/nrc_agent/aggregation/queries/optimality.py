"""The terms of the optimality conditions at a proposed x, from each agent's cost and its private constraints."""

from typing import NamedTuple, Self

import numpy as np

from nrc_agent import limits
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.aggregation.queries.multipliers import private_multipliers
from nrc_agent.aggregation.queries.violations import count_violations
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.arrays import Array, pack, triangle_size, unpack
from nrc_agent.constraints.complementarity import constraint_terms, least_slack
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.derivatives.measure import Derivatives, gradient_terms, measure
from nrc_agent.derivatives.rays import Box
from nrc_agent.errors import NotFinite, OutsideDomain

_VECTORS = 4  # in a term, before the Hessian


class Lagrangian(NamedTuple):
    """Its derivatives at a centred point. The constraints that all agents know are left to the root."""

    violations: float  # how many private constraints do not hold
    gradient: Array
    correction: Array  # what the values show the gradient to lack
    terms: Array  # the size of those that make up each entry of the gradient
    noise: Array  # of the gradient, as measured
    hessian: Array  # the matrix, or its diagonal

    @classmethod
    def from_total(cls, total: Array, n: int, full_hessian: bool) -> Self:
        gradient, correction, terms, noise, hessian = np.split(total[1:], n * np.arange(1, _VECTORS + 1))
        return cls(total[0], gradient, correction, terms, noise, unpack(hessian, n) if full_hessian else hessian)

    @classmethod
    def from_evaluation(cls, at: Evaluation, point: Array) -> Self:
        """For built-in costs, from their totals at a point that is so near that the quadratic model holds."""
        step = point - at.point
        gradient = at.gradient + (at.hessian @ step if at.hessian.ndim == 2 else at.hessian * step)
        terms = gradient_terms(point, at.gradient_size, at.hessian) + _residual_terms(at.value_size, at.hessian)
        return cls(0.0, gradient, np.zeros(len(point)), terms, np.zeros(len(point)), at.hessian)

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    def as_term(self) -> Array:
        hessian = pack(self.hessian) if self.hessian.ndim == 2 else self.hessian
        return np.concatenate(([self.violations], self.gradient, self.correction, self.terms, self.noise, hessian))


def lagrangian_size(n: int, full_hessian: bool) -> int:
    return 1 + _VECTORS * n + (triangle_size(n) if full_hessian else n)


def _residual_terms(value: float, hessian: Array) -> Array:
    """A built-in cost is a sum whose terms cancel in the gradient, as residuals do. Its value bounds them.

    That does not hold for a user's cost, whose value may be mostly a constant. Its noise is measured instead.
    """
    return np.sqrt(abs(value) * np.abs(hessian.diagonal() if hessian.ndim == 2 else hessian))


class SumLagrangian(Query, frozen=True):
    kind = "lagrangian"

    x: Vector  # the user's
    lower: Vector  # no function is evaluated outside these bounds
    upper: Vector
    tolerance: float
    full_hessian: bool  # otherwise its diagonal

    def is_valid(self, oracle: LocalOracle) -> bool:
        return not self.full_hessian or oracle.n <= limits.FULL_HESSIAN_DIMENSION

    def term(self, oracle: LocalOracle) -> Array:
        try:
            own = self._of_cost(oracle)
            if oracle.constraints:
                own = self._with_constraints(own, oracle.constraints, oracle)
        except (NotFinite, OutsideDomain):
            return np.full(lagrangian_size(oracle.n, self.full_hessian), np.nan)
        return own.as_term()

    def _of_cost(self, oracle: LocalOracle) -> Lagrangian:
        cost = oracle.centred_cost
        point = oracle.centring.from_user(self.x)
        own = _of_function(point, measure(cost, point, Box(self.lower, self.upper), self.full_hessian))
        if cost.is_users_code:
            return own
        return own._replace(terms=own.terms + _residual_terms(cost.value(point), own.hessian))

    def _with_constraints(self, own: Lagrangian, constraints: OwnConstraints, oracle: LocalOracle) -> Lagrangian:
        multipliers = private_multipliers(oracle)
        values = constraints.values(self.x)
        jacobian = constraints.jacobian(self.x)
        slack = np.maximum(np.abs(values), least_slack(jacobian, self.x, self.tolerance))
        centred_jacobian = oracle.centring.slope_from_user(jacobian.T).T
        added = constraint_terms(centred_jacobian, values, multipliers, np.abs(multipliers) / slack, self.full_hessian)
        own = own._replace(
            violations=count_violations(oracle, self.x),
            gradient=own.gradient + added.gradient,
            terms=own.terms + added.gradient_size,
            hessian=own.hessian + added.hessian,
        )
        # Functions come only with users' costs, which are not centred. Their gradients are in `added` already.
        for function in constraints.weighted_functions(multipliers):
            curved = _of_function(self.x, measure(function, self.x, Box(self.lower, self.upper), self.full_hessian))
            own = own._replace(
                correction=own.correction + curved.correction,
                terms=own.terms + curved.terms,
                noise=own.noise + curved.noise,
                hessian=own.hessian + curved.hessian,
            )
        return own


def _of_function(point: Array, measured: Derivatives) -> Lagrangian:
    terms = gradient_terms(point, np.abs(measured.gradient), measured.hessian)
    return Lagrangian(0.0, measured.gradient, measured.correction, terms, measured.noise, measured.hessian)
