"""The terms of the optimality conditions at a proposed x, from each agent's cost and its private constraints."""

from typing import NamedTuple, Self

import numpy as np
from msgspec import field

from nrc_agent.aggregation.blocks import private_multipliers
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.aggregation.queries.violations import count_violations
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, pack, scale_of, triangle_size, unpack
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.constraints.complementarity import (
    ZERO_ENTRY,
    ConstraintTerms,
    constraint_terms,
    least_multipliers,
    least_slack,
    without_rounding,
)
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.costs.differences import Box
from nrc_agent.derivatives.measure import Derivatives, gradient_terms, measure

_NUMBERS = 3  # in a term, before its vectors
_VECTORS = 5  # before the Hessian


class Lagrangian(NamedTuple):
    """Its derivatives at a centred point. The constraints that all agents know are left to the root."""

    violations: float  # how many private constraints do not hold
    gap: float  # Σ |λ c|
    differenced: float  # how many gradients come from differences, whose errors are then in `noise`
    gradient: Array
    restoring: Array  # what the constraints add to the gradient in the Newton step
    correction: Array  # what the values show the gradient to lack
    terms: Array  # the size of those that make up each entry of the gradient
    noise: Array  # of the gradient, as measured
    hessian: Array  # the matrix, or its diagonal

    @classmethod
    def from_total(cls, total: Array, n: int, full_hessian: bool) -> Self:
        gradient, restoring, correction, terms, noise, hessian = np.split(
            total[_NUMBERS:], n * np.arange(1, _VECTORS + 1)
        )
        hessian = unpack(hessian, n) if full_hessian else hessian
        return cls(total[0], total[1], total[2], gradient, restoring, correction, terms, noise, hessian)

    @classmethod
    def from_evaluation(cls, at: Evaluation, point: Array) -> Self:
        """For built-in costs, from their totals at a point that is so near that the quadratic model holds."""
        step = point - at.point
        gradient = at.gradient + (at.hessian @ step if at.hessian.ndim == 2 else at.hessian * step)
        terms = gradient_terms(point, at.gradient_size, at.hessian) + _residual_terms(at.value_size, at.hessian)
        none = np.zeros(len(point))
        return cls(0.0, 0.0, 0.0, gradient, none, none, terms, none, at.hessian)

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)

    def as_term(self) -> Array:
        hessian = pack(self.hessian) if self.hessian.ndim == 2 else self.hessian
        return np.concatenate((*self[:-1], hessian), axis=None)

    def plus(self, added: ConstraintTerms, point: Array) -> Self:
        terms = self.terms + added.gradient_size
        rounding = ZERO_ENTRY * float(terms @ np.abs(point)) / scale_of(point)  # of a multiplier that should be 0
        return self._replace(
            gap=self.gap + added.gap,
            gradient=self.gradient + added.gradient,
            restoring=self.restoring + added.restoring,
            terms=terms,
            noise=self.noise + rounding * (added.gradient_size > 0),
            hessian=self.hessian + added.hessian,
        )


def lagrangian_size(n: int, full_hessian: bool) -> int:
    return _NUMBERS + _VECTORS * n + (triangle_size(n) if full_hessian else n)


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
    # Given these, the costs are left out. They are each agent's equal share of the size of the pooled cost's terms.
    cost_terms: Array = field(default_factory=lambda: np.zeros(0))

    def is_valid(self, oracle: LocalOracle) -> bool:
        has_room = not self.full_hessian or oracle.n <= limits.FULL_HESSIAN_DIMENSION
        return has_room and self.cost_terms.shape in ((0,), (oracle.n,))

    def term(self, oracle: LocalOracle) -> Array:
        try:
            own = self._of_cost(oracle)
            if oracle.constraints:
                own = self._with_constraints(own, oracle.constraints, oracle)
        except (NotFinite, OutsideDomain):
            return np.full(lagrangian_size(oracle.n, self.full_hessian), np.nan)
        return own.as_term()

    def _of_cost(self, oracle: LocalOracle) -> Lagrangian:
        if len(self.cost_terms):
            nothing = np.zeros(lagrangian_size(oracle.n, self.full_hessian))
            return Lagrangian.from_total(nothing, oracle.n, self.full_hessian)._replace(terms=self.cost_terms)
        cost = oracle.centred_cost
        point = oracle.centring.from_user(self.x)
        own = _of_function(point, measure(cost, point, Box(self.lower, self.upper), self.full_hessian))
        if cost.differenced == "gradient":
            return own._replace(differenced=1.0, noise=own.noise + cost.gradient_error(point))
        if cost.is_users_code:
            return own
        return own._replace(terms=own.terms + _residual_terms(cost.value(point), own.hessian))

    def _with_constraints(self, own: Lagrangian, constraints: OwnConstraints, oracle: LocalOracle) -> Lagrangian:
        multipliers = private_multipliers(oracle)
        jacobian = constraints.jacobian(self.x)
        values = without_rounding(constraints.values(self.x), jacobian, self.x)
        slack = np.maximum(np.abs(values), least_slack(jacobian, self.x, self.tolerance))
        centred_jacobian = oracle.centring.slope_from_user(jacobian.T).T
        least = least_multipliers(jacobian, self.x, own.terms + np.abs(multipliers) @ np.abs(jacobian))
        curvatures = np.maximum(np.abs(multipliers), least * constraints.equal) / slack
        added = constraint_terms(centred_jacobian, values, multipliers, curvatures, self.full_hessian)
        own = own.plus(added, oracle.centring.from_user(self.x))
        own = own._replace(violations=count_violations(oracle, self.x))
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
    return Lagrangian(
        violations=0.0,
        gap=0.0,
        differenced=0.0,
        gradient=measured.gradient,
        restoring=np.zeros(len(point)),
        correction=measured.correction,
        terms=terms,
        noise=measured.noise,
        hessian=measured.hessian,
    )
