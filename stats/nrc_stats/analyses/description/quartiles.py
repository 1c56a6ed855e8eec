"""Quartiles by bisection on pooled counts, so that no site sends a value.

By Cantelli's inequality the quartiles lie within √3 standard deviations of the mean. Each pass halves that interval,
for all variables and groups at once, by counting the values up to its middle. As in NumPy and R, a quartile is
interpolated between the two values whose ranks are nearest. The least and the greatest value are never sought.
"""

from math import ceil, floor, log10

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.tasks.task import Task
from nrc_stats.analyses.description.queries import CountUpTo

_SHARES = np.array([0.25, 0.5, 0.75])
_REACH = 1.75  # standard deviations; just over √3
_HALVINGS = 8  # which leave an interval of 1.4 % of the standard deviation
FEWEST_VALUES = 3  # of which one is neither the least nor the greatest


def quartiles(counts: Array, means: Array, deviations: Array) -> Task[Array]:
    """The arguments have an entry for each variable and group, and the result has three."""
    last_rank = counts[..., None] - 1
    positions = np.clip(_SHARES * last_rank, 1, last_rank - 1)
    ranks = np.concatenate((np.floor(positions), np.ceil(positions)), axis=-1)
    is_sought = (counts >= FEWEST_VALUES)[..., None]
    reach = np.where(is_sought, _REACH * deviations[..., None], 0.0)
    low = np.where(is_sought, means[..., None] - reach, np.inf) + np.zeros(ranks.shape)
    high = low + 2 * reach
    for _ in range(_HALVINGS if reach.any() else 0):
        middle = (low + high) / 2
        is_reached = (yield CountUpTo(middle)).reshape(ranks.shape) > ranks
        low = np.where(is_reached, low, middle)
        high = np.where(is_reached, middle, high)
    below, above = np.split(np.vectorize(_roundest, otypes=[float])(low, high), 2, axis=-1)
    return np.asarray(below + positions % 1 * (above - below))


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits in (low, high]. Where the data are rounded, that is often the value itself."""
    if not low < high:
        return high if np.isfinite(high) else np.nan
    if low < 0 <= high:
        return 0.0
    for digits in range(-ceil(log10(max(-low, high))), 1 - floor(log10(high - low))):
        if low < (rounded := round((low + high) / 2, digits)) <= high:
            return rounded
    return high
