"""Quartiles by a search on pooled counts, so that no site sends a value.

As in NumPy and R, a quartile is interpolated between the two values whose ranks are nearest. Each of those six values
has a *bracket*, which is an interval (low, high] that is known to hold it. By Cantelli's inequality the quartiles lie
within √3 standard deviations of the mean, and the brackets start there.

Each pass counts the values up to a few thresholds in each bracket, for all variables and groups at once. Three of them
cut the bracket in four. Two more lie at its roundest number and just below, so that a value which is rounded or tied
is found exactly. The search ends when each bracket is narrow against the distance between the quartiles. It does not
rest on the standard deviation, which a few large values can make far wider than that.
"""

from math import ceil, floor, log10

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.tasks.task import Task
from nrc_stats.analyses.description.queries import CountUpTo

FEWEST_VALUES = 3  # The mean and the deviation of fewer values already give them away.
FEWEST_AT_STANDING_SITES = 10  # The quartiles of three to five values give away all of them, and of nine, every other.

_SHARES = np.array([0.25, 0.5, 0.75])
_REACH = 1.75  # This many standard deviations are just over √3.
_ROUNDING = 4  # A mean is right to this many of its last digits.
_NARROW = 1e-3  # A bracket is narrow at this share of the distance between the quartiles, which is half of what is due.
_CUTS = np.array([0.25, 0.5, 0.75])
_MOST_THRESHOLDS = 1_500_000  # More would not fit in one order, so a larger description only halves its brackets.


def quartiles(counts: Array, means: Array, deviations: Array, fewest: int) -> Task[Array]:
    """The arguments have an entry for each variable and group. The result has three, which are NaN below `fewest`."""
    positions = _SHARES * (counts[..., None] - 1)
    ranks = np.concatenate((np.floor(positions), np.ceil(positions)), axis=-1)
    is_sought = np.broadcast_to((counts >= fewest)[..., None], ranks.shape)
    centre = np.where(is_sought, means[..., None], 0.0)
    reach = np.where(is_sought, _REACH * deviations[..., None], 0.0)
    reach = np.where(reach > 0, reach + _ROUNDING * np.spacing(np.abs(centre)), 0.0)
    low = centre - reach
    high = centre + reach
    while (is_open := _is_too_wide(low, high, positions)).any():
        thresholds = np.where(is_open[..., None], _thresholds(low, high), -np.inf)
        found = yield CountUpTo(thresholds.reshape(*counts.shape, -1))
        is_reached = found.reshape(thresholds.shape) > ranks[..., None]
        low = np.maximum(low, np.where(is_reached, -np.inf, thresholds).max(axis=-1))
        high = np.minimum(high, np.where(is_reached, thresholds, np.inf).min(axis=-1))
    return _interpolated(np.where(is_sought, _roundest_of_all(low, high), np.nan), positions)


def _interpolated(values: Array, positions: Array) -> Array:
    below, above = np.split(values, 2, axis=-1)
    return np.asarray(below + positions % 1 * (above - below))


def _is_too_wide(low: Array, high: Array, positions: Array) -> Mask:
    least_distance = _interpolated(low, positions)[..., -1:] - _interpolated(high, positions)[..., :1]
    has_numbers_inside = np.nextafter(low, np.inf) < high
    return np.asarray((high - low > _NARROW * least_distance) & has_numbers_inside)


def _thresholds(low: Array, high: Array) -> Array:
    width = (high - low)[..., None]
    if low.size * (len(_CUTS) + 2) > _MOST_THRESHOLDS:
        return np.asarray(low[..., None] + width / 2)
    roundest = _roundest_of_all(low, high)[..., None]
    return np.concatenate((low[..., None] + _CUTS * width, np.nextafter(roundest, -np.inf), roundest), axis=-1)


def _roundest_of_all(low: Array, high: Array) -> Array:
    return np.asarray(np.vectorize(_roundest, otypes=[float])(low, high))


def _roundest(low: float, high: float) -> float:
    """Returns the number with the fewest digits in (low, high]. In rounded data that is often the value itself."""
    if not np.nextafter(low, np.inf) < high:
        return high
    if low < 0 <= high:
        return 0.0
    for digits in range(-ceil(log10(max(-low, high))), 1 - floor(log10(high - low))):
        if low < (rounded := round(float(low + high) / 2, digits)) <= high:
            return rounded
    return high
