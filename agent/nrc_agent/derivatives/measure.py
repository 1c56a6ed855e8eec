"""A function's derivatives at x, as far as its values support them."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box
from nrc_agent.derivatives.gradient import SlopeCheck, check_slope
from nrc_agent.derivatives.hessian import overstates, supported_hessian
from nrc_agent.derivatives.rays import Ray, rays_from

ROUNDINGS_IN_A_GRADIENT = 64  # an entry is a sum over many terms, each of which takes several operations
_MOST_GROUPS = 32  # of entries whose errors are measured apart. Each takes some tens of evaluations


class Derivatives(NamedTuple):
    gradient: Array  # as the function gives it
    correction: Array  # what its values show that gradient to lack
    hessian: Array  # the matrix, or its diagonal
    noise: Array  # of the gradient, as measured


def gradient_terms(x: Array, gradient_size: Array, hessian: Array) -> Array:
    """The size of the terms in each entry of a gradient. Those of H x may have cancelled, and so they count too."""
    return np.asarray(gradient_size + (np.abs(hessian) @ np.abs(x) if hessian.ndim == 2 else np.abs(hessian * x)))


def measured_noise(checks: list[SlopeCheck], n: int) -> Array:
    least = np.reshape([check.noise for check in checks], (-1, n)).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


def measure(function: Cost, x: Array, box: Box, full_hessian: bool) -> Derivatives:
    """Only the user's code is in doubt. Two rays screen it, and single entries are looked at if those show a need."""
    gradient, hessian = function.newton(x) if full_hessian else function.jacobi(x)
    correction = np.zeros(len(x))
    if not function.is_users_code:
        return Derivatives(gradient, correction, hessian, np.zeros(len(x)))

    rays = rays_from(function, x, box, hessian.diagonal() if full_hessian else hessian)
    checks = [check_slope(ray) for ray in rays]
    noise = measured_noise(checks, len(x))
    for ray, check in zip(rays, checks, strict=True):
        if check.error:
            correction = _correction(ray, check.error)
            break
    least_change = noise + ROUNDINGS_IN_A_GRADIENT * ROUNDING * gradient_terms(x, np.abs(gradient), hessian)
    for ray in rays:
        if overstates(ray, gradient, hessian, least_change):
            hessian = supported_hessian(ray, gradient, hessian, least_change)
            break
    return Derivatives(gradient, correction, hessian, noise)


def _correction(ray: Ray, slope_error: float) -> Array:
    """The gradient's error by entry. Where entries share a measurement, each gets what independent errors would be."""
    moving = np.flatnonzero(ray.direction)
    correction = np.zeros(len(ray.x))
    for group in np.array_split(moving, min(len(moving), _MOST_GROUPS)):
        correction[group] = check_slope(ray.restricted(group)).error / sqrt(len(group)) / ray.direction[group]
    if not correction.any():  # it shows only when the entries move together
        correction[moving] = slope_error / sqrt(len(moving)) / ray.direction[moving]
    return correction
