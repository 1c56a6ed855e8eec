"""How far a proposed x is from meeting the optimality conditions, in the user's units.

A residual of those conditions has the units of a gradient, and so cannot be compared with a tolerance on x. The Newton
step that would remove it can. That step does not depend on the units of x or of the costs, or on added constants.

An entry that a bound or the L1 penalty holds does not take part. Other constraints enter by their multipliers
(constraints/complementarity.py). A direction with no curvature passes only if its residual is mere rounding.
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.aggregation.queries.optimality import Lagrangian
from nrc_agent.common.arrays import LEAST_CURVATURE, ROUNDING, TINY, Array, definite
from nrc_agent.constraints.complementarity import (
    constraint_terms,
    least_multipliers,
    least_slack,
    without_rounding,
)
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.stationarity import IDLE_SHARE, least_subgradient, possible_gains, slopes
from nrc_agent.derivatives.measure import ROUNDINGS_IN_A_GRADIENT
from nrc_agent.derivatives.rays import SHORTEST, entry_sizes

_FLAT = 1e-11  # an eigenvalue, at a unit diagonal. A constraint's stiffness is 1e6 of the cost's curvature


class NewtonStep(NamedTuple):
    step: Array
    noise: Array  # how much of each entry the gradient's noise could account for
    bends_down: bool  # the gradient falls along an entry that may move, so there are lower points beside x


def with_rows(lagrangian: Lagrangian, region: Region, point: Array, multipliers: Array, tolerance: float) -> Lagrangian:
    """With the terms of the region's rows. A multiplier is positive at a row's upper end, and negative at its lower."""
    if not len(region.rows):
        return lagrangian
    values = region.rows @ point - np.where(multipliers > 0, region.row_upper, region.row_lower)
    has_that_end = np.isfinite(values)
    values = without_rounding(np.where(has_that_end, values, 0.0), region.rows, point)
    multipliers = np.where(has_that_end, multipliers, 0.0)
    least = least_multipliers(region.rows, point, lagrangian.terms) * (region.row_lower == region.row_upper)
    slack = np.maximum(np.abs(values), least_slack(region.rows, point, tolerance))
    curvatures = np.maximum(np.abs(multipliers), least) / slack
    added = constraint_terms(region.rows, values, multipliers, curvatures, lagrangian.hessian.ndim == 2)
    return lagrangian.plus(added, point)


def newton_step(lagrangian: Lagrangian, region: Region, point: Array, allowed: float, slack: float) -> NewtonStep:
    """`allowed` is the tolerance as a distance. `slack` is a share of the gradient's terms that counts as noise."""
    residual, is_free = least_subgradient(lagrangian.gradient + lagrangian.restoring, region, point)
    terms = lagrangian.terms + region.l1
    rounding = ROUNDINGS_IN_A_GRADIENT * ROUNDING * terms
    noise = rounding + lagrangian.noise + slack * terms
    hessian = lagrangian.hessian
    diagonal = hessian.diagonal() if hessian.ndim == 2 else hessian
    bends_down = bool((diagonal * SHORTEST * entry_sizes(point) < -noise)[is_free].any())
    # With this much added curvature, a residual of the size of rounding gives a step of the size of the tolerance.
    least_curvature = np.maximum(rounding / allowed, LEAST_CURVATURE)

    step = np.zeros(len(point))
    step_noise = np.zeros(len(point))
    if hessian.ndim == 1:
        curvature = np.abs(hessian) + least_curvature
        step[is_free] = -(residual / curvature)[is_free]
        step_noise[is_free] = (noise / curvature)[is_free]
    elif is_free.any():
        inverse = _inverse((hessian + np.diag(least_curvature))[np.ix_(is_free, is_free)])
        step[is_free] = -inverse @ residual[is_free]
        step_noise[is_free] = np.abs(inverse) @ noise[is_free]
    return NewtonStep(step, step_noise, bends_down)


def has_flat_direction(lagrangian: Lagrangian, region: Region, point: Array) -> bool:
    """Whether the entries that are free can move in a way to which neither the cost nor a constraint objects."""
    upward, downward = slopes(lagrangian.gradient, region, point)
    is_free = np.minimum(upward, -downward) <= IDLE_SHARE * (lagrangian.terms + region.l1) + lagrangian.noise
    hessian = lagrangian.hessian[np.ix_(is_free, is_free)]
    if not (hessian.diagonal() > LEAST_CURVATURE).all():
        return True
    scales = hessian.diagonal() ** -0.5
    return bool(np.linalg.eigvalsh(hessian * scales * scales[:, None]).min(initial=1.0) < _FLAT)


def has_least_cost(lagrangian: Lagrangian, region: Region, point: Array, share: float) -> bool:
    """For one of several minimisers, from which no Newton step exists.

    Each residual must be within that share of its terms. Or else it leads to a bound or to 0, and what the cost could
    gain on the way counts toward the duality gap.
    """
    terms = lagrangian.terms + region.l1
    gains = possible_gains(lagrangian.gradient, share * terms + lagrangian.noise, region, point)
    return bool(lagrangian.gap + gains.sum() <= share * float(terms @ np.abs(point)) + TINY)


def _inverse(matrix: Array) -> Array:
    """An eigenvalue counts by its size, because differences and rounding can leave a small one below 0."""
    scales = np.maximum(np.abs(matrix.diagonal()), LEAST_CURVATURE) ** -0.5
    scaled = matrix * scales * scales[:, None]
    if definite(scaled):  # elimination keeps the digits of a tiny entry, which eigenvectors lose
        return np.asarray(np.linalg.inv(scaled) * scales * scales[:, None])
    eigenvalues, vectors = np.linalg.eigh(scaled)
    vectors *= scales[:, None]
    return np.asarray((vectors / np.maximum(np.abs(eigenvalues), ROUNDING)) @ vectors.T)
