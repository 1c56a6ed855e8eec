"""Whether a function's Hessian belongs to its gradient.

Only a Hessian that is too large can make a wrong point pass, because it shrinks the Newton step. So where it promises
more change than the gradient shows, differences of the gradient take its place.
"""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, NotFinite
from nrc_agent.derivatives.rays import SHORTEST, Ray

_OVERSTATED = 1e-4  # of a change. Over the shortest length, a smooth function's Hessian varies by far less
_FAR_OFF = 0.25  # of both changes together: one is then over 1.6 times the other
_LENGTHS = (SHORTEST, 32 * SHORTEST)  # a Hessian is blamed only if it is off over both


def overstates(ray: Ray, gradient: Array, hessian: Array, noise: Array) -> bool:
    """Whether some entry of the gradient changes by less than the Hessian promises. `noise` is the gradient's."""
    promised = SHORTEST * (hessian @ ray.direction if hessian.ndim == 2 else ray.function.product(ray.x, ray.direction))
    sample = ray.nearest_sample
    if sample is None:
        return False
    shortfall = np.sign(promised) * (promised - (sample.gradient - gradient))
    return bool((shortfall > _OVERSTATED * np.abs(promised) + 2 * noise).any())


def supported_hessian(ray: Ray, gradient: Array, hessian: Array, noise: Array) -> Array:
    """`hessian`, which may be a diagonal, with differences in each column whose curvature they show to be less."""
    supported = hessian.copy()
    diagonal = hessian.diagonal() if hessian.ndim == 2 else hessian
    for entry, curvature in enumerate(diagonal):
        along = ray.restricted(entry)
        move = (along.point(SHORTEST) - ray.x)[entry]
        sample = along.sample(SHORTEST) if move else None
        if sample is None:
            continue
        column = (sample.gradient - gradient) / move
        if column[entry] < curvature - 2 * noise[entry] / abs(move):
            supported[entry] = column if hessian.ndim == 2 else column[entry]
    return np.asarray((supported + supported.T) / 2)


def is_far_off(ray: Ray, noise: Array) -> bool:
    """Whether the gradient's change is far from what the Hessian promises, at both ends of two short intervals."""
    is_off = np.ones(len(ray.x), dtype=bool)
    for length in _LENGTHS:
        near = ray.sample(length / 2)
        far = ray.sample(length)
        if near is None or far is None:
            return False
        change = far.gradient - near.gradient
        try:
            products = [ray.function.product(ray.point(end), ray.direction) for end in (length / 2, length)]
        except (AgentError, NotFinite):
            return False
        promised = np.clip(change, *np.sort(products, axis=0) * length / 2)  # the nearest that it takes in between
        is_off &= np.abs(promised - change) > _FAR_OFF * (np.abs(promised) + np.abs(change)) + 2 * noise
    return bool(is_off.any())
