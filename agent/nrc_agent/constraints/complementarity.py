"""Constraints and their multipliers, as terms of the Newton step that verifies an answer.

Newton's method on the optimality conditions linearises λ · c(x) = 0. With the change of λ eliminated, a constraint
with the gradient a adds the curvature (λ / |c|) a aᵀ, as in a primal-dual interior-point method (Nocedal and Wright,
section 19.3). So the step keeps a constraint that binds, and loses the multiplier of one that is slack.
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import LEAST_SIZE, TINY, Array, norm, scale_of

# A constraint holds if moving each entry of x by this share of itself could mend it. That is well below any
# tolerance on x in common use, and well above the rounding of a constraint's terms.
_FEASIBILITY_TOLERANCE = 1e-8
ZERO_ENTRY = 1e-14  # of the size of x: an entry that should be 0 may be off by the rounding of the others
_LEAST_SLACK = 1e-6  # of a constraint's terms, or the tolerance if that is less. It keeps λ / |c| finite


class ConstraintTerms(NamedTuple):
    gap: float  # Σ |λ c|
    gradient: Array  # Σ λ a
    restoring: Array  # Σ (λ / |c|) c a, which the elimination adds to that
    gradient_size: Array
    hessian: Array  # the matrix, or its diagonal


def harmless_moves(x: Array) -> Array:
    """A violation is none if moving each entry by this much could mend it."""
    return _FEASIBILITY_TOLERANCE * np.abs(x) + ZERO_ENTRY * scale_of(x)


def without_rounding(values: Array, jacobian: Array, x: Array) -> Array:
    """A constraint's stiffness would turn the rounding of its value into a force."""
    return np.where(np.abs(values) <= ZERO_ENTRY * norm(x) * np.abs(jacobian).sum(axis=1), 0.0, values)


def least_slack(jacobian: Array, x: Array, tolerance: float) -> Array:
    terms = np.abs(jacobian) @ np.maximum(np.abs(x), LEAST_SIZE)
    return np.asarray(np.maximum(min(tolerance, _LEAST_SLACK) * terms, TINY))


def least_multipliers(jacobian: Array, x: Array, gradient_terms: Array) -> Array:
    """An equality binds even if its multiplier is 0. With these it is about as stiff as the whole cost."""
    sizes = np.maximum(np.abs(x), LEAST_SIZE)
    return np.asarray(_LEAST_SLACK * (gradient_terms @ sizes) / np.maximum(np.abs(jacobian) @ sizes, TINY))


def constraint_terms(
    jacobian: Array, values: Array, multipliers: Array, curvatures: Array, full_hessian: bool
) -> ConstraintTerms:
    """`values` are the c(x), which are 0 where a constraint binds, and `curvatures` the λ / |c|."""
    return ConstraintTerms(
        gap=float(np.abs(multipliers) @ np.abs(values)),
        gradient=multipliers @ jacobian,
        restoring=(curvatures * values) @ jacobian,
        gradient_size=np.abs(multipliers) @ np.abs(jacobian),
        hessian=(jacobian.T * curvatures) @ jacobian if full_hessian else curvatures @ np.square(jacobian),
    )
