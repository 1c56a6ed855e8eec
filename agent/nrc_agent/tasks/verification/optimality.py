"""How far a proposed x is from meeting the optimality conditions, in the user's units.

A residual of those conditions has the units of a gradient, and so cannot be compared with a tolerance on x. The Newton
step that would remove it can. That step does not depend on the units of x or of the costs, or on added constants.

An entry that a bound or the L1 penalty holds does not take part. Other constraints enter by their multipliers
(constraints/complementarity.py). A direction with no curvature passes only if its residual is mere rounding.
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.aggregation.queries.optimality import Lagrangian
from nrc_agent.arrays import LEAST_CURVATURE, ROUNDING, TINY, Array, definite
from nrc_agent.constraints.complementarity import ZERO_ENTRY, constraint_terms, harmless_moves, least_slack
from nrc_agent.constraints.region import Mask, Region
from nrc_agent.derivatives.measure import ROUNDINGS_IN_A_GRADIENT
from nrc_agent.derivatives.rays import SHORTEST, entry_sizes


class NewtonStep(NamedTuple):
    step: Array
    noise: Array  # how much of each entry the gradient's noise could account for
    bends_down: bool  # the gradient falls along an entry that may move, so there are lower points beside x


def is_feasible(region: Region, x: Array) -> bool:
    ends = np.where(region.rows @ x > region.row_upper, region.row_upper, region.row_lower)
    allowed = np.abs(region.rows) @ harmless_moves(x) + ZERO_ENTRY * np.abs(ends)
    return bool((region.clipped(x) == x).all() and (region.row_excess(x) <= allowed).all())


def with_rows(lagrangian: Lagrangian, region: Region, point: Array, multipliers: Array, tolerance: float) -> Lagrangian:
    """With the terms of the region's rows. A multiplier is positive at a row's upper end, and negative at its lower."""
    if not len(region.rows):
        return lagrangian
    values = region.rows @ point - np.where(multipliers > 0, region.row_upper, region.row_lower)
    has_that_end = np.isfinite(values)
    values = np.where(has_that_end, values, 0.0)
    multipliers = np.where(has_that_end, multipliers, 0.0)
    # An equality binds even if its multiplier is 0. It is then held as firmly as if it had to balance the gradient.
    sizes = entry_sizes(point)
    balancing = (np.abs(region.rows) > 0) @ (lagrangian.terms * sizes) / np.maximum(np.abs(region.rows) @ sizes, TINY)
    forces = np.maximum(np.abs(multipliers), np.where(region.row_lower == region.row_upper, balancing, 0.0))
    slack = np.maximum(np.abs(values), least_slack(region.rows, point, tolerance))
    added = constraint_terms(region.rows, values, multipliers, forces / slack, lagrangian.hessian.ndim == 2)
    return lagrangian._replace(
        gradient=lagrangian.gradient + added.gradient,
        terms=lagrangian.terms + added.gradient_size,
        hessian=lagrangian.hessian + added.hessian,
    )


def newton_step(lagrangian: Lagrangian, region: Region, point: Array, allowed: float, slack: float) -> NewtonStep:
    """`allowed` is the tolerance as a distance. `slack` is a share of the gradient's terms that counts as noise."""
    residual, is_free = _residual(lagrangian.gradient, region, point)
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


def _residual(gradient: Array, region: Region, point: Array) -> tuple[Array, Mask]:
    """The subgradient that is nearest to 0, and the entries that neither a bound nor the penalty holds."""
    upward = np.where(point < region.upper, gradient + np.where(point >= 0, region.l1, -region.l1), np.inf)
    downward = np.where(point > region.lower, gradient + np.where(point > 0, region.l1, -region.l1), -np.inf)
    residual = np.where(upward <= 0, upward, np.where(downward >= 0, downward, 0.0))
    return residual, (upward <= 0) | (downward >= 0)


def _inverse(matrix: Array) -> Array:
    """An eigenvalue counts by its size, because differences and rounding can leave a small one below 0."""
    scales = np.maximum(np.abs(matrix.diagonal()), LEAST_CURVATURE) ** -0.5
    scaled = matrix * scales * scales[:, None]
    if definite(scaled):  # elimination keeps the digits of a tiny entry, which eigenvectors lose
        return np.asarray(np.linalg.inv(scaled) * scales * scales[:, None])
    eigenvalues, vectors = np.linalg.eigh(scaled)
    vectors *= scales[:, None]
    return np.asarray((vectors / np.maximum(np.abs(eigenvalues), ROUNDING)) @ vectors.T)
