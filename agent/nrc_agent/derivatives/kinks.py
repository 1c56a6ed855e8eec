"""Looks for a kink near x: a place on a ray where the slope jumps.

Bisection follows the half over which the slope changes more. A smooth function's change shrinks with the interval,
and a jump stays. Noise also makes jumps, but everywhere, so a kink must stand out from the changes on either side.
"""

import numpy as np

from nrc_agent.derivatives.rays import SHORTEST, Ray

_REACHES = (16 * SHORTEST, 1e-3, 0.02, 0.3, 4.0)  # lengths to each side of x. The last crosses 0, where most kinks are
_WIDTH = SHORTEST / 16  # what is this narrow is a kink to a solver, even if it is rounded off
_BESIDE = SHORTEST * np.array([0.25, 0.45, 0.7, 1.0])  # the distances at which the slope's usual change is seen
_STANDS_OUT = 8  # times the largest change there
_LEAST_JUMP = 1e-9  # of the slope. A straight line has no change to compare with, but it has rounding


def has_kink(ray: Ray) -> bool:
    behind = ray.reversed().longest
    return any(_has_kink_between(ray, -min(reach, behind), min(reach, ray.longest)) for reach in _REACHES)


def _slope(ray: Ray, length: float) -> float:
    """NaN outside the function's domain."""
    sample = ray.sample(length)
    return float(sample.gradient @ ray.direction) if sample else np.nan


def _has_kink_between(ray: Ray, start: float, end: float) -> bool:
    at_start = _slope(ray, start)
    at_end = _slope(ray, end)
    while end - start > _WIDTH:
        middle = start + 0.499 * (end - start)  # not quite, so that it misses x, where a gradient may be NaN
        at_middle = _slope(ray, middle)
        if np.isnan(at_start + at_middle + at_end):
            return False
        if abs(at_middle - at_start) > abs(at_end - at_middle):
            end = middle
            at_end = at_middle
        else:
            start = middle
            at_start = at_middle
    before = [_slope(ray, start - distance) for distance in _BESIDE]
    after = [_slope(ray, end + distance) for distance in _BESIDE]
    usual_change = np.ptp(before) + np.ptp(after)
    rounding = _LEAST_JUMP * (abs(at_start) + abs(at_end))
    return bool(abs(at_end - at_start) > _STANDS_OUT * usual_change + rounding)
