"""Whether a function's gradient belongs to its values, along one ray.

If it does, the values are the integral of the slopes, at any distance. Unlike a difference quotient, that test has no
error from the curvature. So it can go as far as it must for the values to rise above their rounding, as they have to
under a large added constant.

On an interval of the ray, the slopes at Chebyshev's nodes are integrated (Fejér's first rule). What is then left of
the values is fitted with a quadratic, whose slope at x is the gradient's error. The misfits measure the noise, and the
error of the rule. The intervals grow until one shows that the gradient is right.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array
from nrc_agent.derivatives.rays import SHORTEST, Ray

# In (0, 1). They leave out x itself, so a kink there, with any of its subgradients, is no error.
_NODES = (1 - np.cos(np.pi * (np.arange(8) + 0.5) / 8)) / 2
# The first three do for most functions. Finer steps follow, to find the best length under a large constant. They go
# up to 3e7, because an x at 0 says nothing of the function's scale.
_LENGTHS = SHORTEST * 32.0 ** np.array([0, 1, *np.arange(2, 9.5, 0.5)])
_AMPLIFICATION = 8  # the most by which the quadratic's slope at 0 magnifies errors in the values
_RIGHT = 1e-9  # of the slope's terms: an error this small moves x* by a thousandth of the default tolerance
_SIGNIFICANT = 4  # times its uncertainty. A misfit has few degrees of freedom, and may be small by chance
_ALIKE = 0.25  # the share by which two intervals' errors may differ, and yet confirm each other
_SINGLE_PRECISION = 4 * float(np.finfo(np.float32).eps)
_UNRESOLVED = 1e-3  # of the slopes' range: a polynomial that misses them by this will do no better further out
_ROUNDINGS = 64  # The verification allows each entry of a gradient this many in any case.
_MISFIT_TO_NOISE = 8  # the least of several misfits understates the noise


class _Interval(NamedTuple):
    error: float  # what the slope at x lacks
    uncertainty: float
    value_size: float  # with what the rounding of x adds
    slope_size: float  # of the terms that make up the slope, and of its change over the length 1
    is_resolved: bool  # the slopes follow a polynomial
    gradient_misfit: Array  # for each entry; infinite where it did not change at all
    is_noiseless: bool  # No entry's misfit is more than the rounding of its terms.

    @property
    def shows_error(self) -> bool:
        return abs(self.error) > _SIGNIFICANT * self.uncertainty

    @property
    def shows_none(self) -> bool:
        return abs(self.error) + self.uncertainty <= _RIGHT * self.slope_size


class SlopeCheck(NamedTuple):
    error: float  # the true slope at x, less the gradient's; 0 unless the values show that beyond their noise
    relative_error: float
    noise: Array  # of each entry of the gradient; infinite where the ray did not show it


def check_slope(ray: Ray) -> SlopeCheck:
    lengths = _LENGTHS[ray.longest >= _LENGTHS]
    # The shortest interval seldom settles the matter, and is needed only to measure noise or to confirm an error.
    second = _interval(ray, lengths[1]) if len(lengths) > 1 else None
    if second and second.shows_none and second.is_noiseless:
        return SlopeCheck(0.0, 0.0, _MISFIT_TO_NOISE * second.gradient_misfit)
    intervals: list[_Interval] = []
    for place, length in enumerate(lengths):
        interval = second if place == 1 else _interval(ray, length)
        if interval is None:
            break
        intervals.append(interval)
        if interval.shows_none or (length >= 1 and not interval.is_resolved):
            break
    misfits = np.reshape([interval.gradient_misfit for interval in intervals], (-1, len(ray.x)))
    noise = _MISFIT_TO_NOISE * misfits.min(axis=0, initial=np.inf)
    best = _confirmed_error(intervals)
    if best is None:
        return SlopeCheck(0.0, 0.0, noise)
    return SlopeCheck(best.error, abs(best.error) / max(best.slope_size, abs(best.error)), noise)


def _confirmed_error(intervals: list[_Interval]) -> _Interval | None:
    """The most certain of the intervals that agree on an error, unless too few do."""
    agreeing: list[int] = []
    for (place, shorter), (_, longer) in pairwise(enumerate(intervals)):
        is_alike = abs(shorter.error - longer.error) <= _ALIKE * abs(shorter.error)
        if shorter.shows_error and longer.shows_error and is_alike:
            agreeing = [*(agreeing or [place]), place + 1]
        elif agreeing:
            break
    if not agreeing:
        return None
    best = min((intervals[place] for place in agreeing), key=lambda interval: interval.uncertainty)
    # Values in single precision stand still over short intervals. That looks like an error, until a longer one.
    last = agreeing[-1]
    may_be_steps = abs(best.error) * _LENGTHS[last] < _SINGLE_PRECISION * intervals[last].value_size
    is_refuted = any(abs(one.error) + one.uncertainty < abs(best.error) / 2 for one in intervals[last:])
    return None if may_be_steps and is_refuted else best


def _interval(ray: Ray, length: float) -> _Interval | None:
    """None if the function is not defined on all of it."""
    samples = []
    for point in ray.point(length * _NODES[:, None]):
        sample = ray.sample_at(point)
        if sample is None:
            return None
        samples.append(sample)
    values = np.array([sample.value for sample in samples])
    gradients = np.array([sample.gradient for sample in samples])
    slopes = gradients @ ray.direction
    left_over = values - values[0] - length * (_integration() @ slopes)

    largest_gradient = np.abs(gradients).max(axis=0)
    value_size = np.abs(values).max() + largest_gradient @ np.abs(ray.x)
    value_noise = ROUNDING * value_size + np.abs(_misfit(degree=2) @ left_over).max()
    slope_misfit = np.abs(_misfit(degree=5) @ slopes).max()
    ranges = gradients.max(axis=0) - gradients.min(axis=0)
    slope_range = slopes.max() - slopes.min()
    misfits = np.abs(_misfit(degree=3) @ gradients).max(axis=0)
    return _Interval(
        error=float(_fit(degree=2)[1] @ left_over / length),
        uncertainty=float(_AMPLIFICATION * (value_noise / length + slope_misfit)),
        value_size=float(value_size),
        slope_size=float(np.abs(gradients[0]) @ np.abs(ray.direction) + slope_range / length),
        is_resolved=bool(slope_misfit <= _UNRESOLVED * slope_range),
        gradient_misfit=np.where(ranges > 0, misfits, np.inf),
        is_noiseless=bool(
            (_MISFIT_TO_NOISE * misfits <= _ROUNDINGS * ROUNDING * (largest_gradient + ranges / length)).all()
        ),
    )


def _powers(degree: int) -> Array:
    return np.asarray(np.vander(_NODES, degree + 1, increasing=True), dtype=float)


@cache
def _fit(degree: int) -> Array:
    """Maps numbers at the nodes to the coefficients of their least-squares polynomial, the constant first."""
    return np.asarray(np.linalg.pinv(_powers(degree)), dtype=float)


def _orthogonal(degree: int) -> Array:
    """Chebyshev's polynomials at the nodes, in orthonormal columns. They lose no digits, as powers would."""
    columns = np.cos(np.outer(np.arccos(2 * _NODES - 1), np.arange(degree + 1)))
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


@cache
def _misfit(degree: int) -> Array:
    """Maps numbers at the nodes to what their least-squares polynomial leaves of them."""
    basis = _orthogonal(degree)
    return np.asarray(np.eye(len(_NODES)) - basis @ basis.T)


@cache
def _integration() -> Array:
    """Maps slopes at the nodes to the integrals of their interpolating polynomial, from 0 to each node."""
    from numpy.polynomial import chebyshev

    places = 2 * _NODES - 1
    coefficients = chebyshev.chebfit(places, np.eye(len(_NODES)), len(_NODES) - 1)
    return np.asarray(chebyshev.chebval(places, chebyshev.chebint(coefficients, lbnd=-1)).T / 2)
