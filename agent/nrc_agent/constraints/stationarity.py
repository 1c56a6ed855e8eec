"""The optimality conditions of single entries, under the bounds and the penalty that all agents know."""

import numpy as np

from nrc_agent.common.arrays import Array, Mask, scale_of
from nrc_agent.constraints.complementarity import ZERO_ENTRY, harmless_moves
from nrc_agent.constraints.region import Region

# An entry that should be 0 has no size to be relative to. It passes if its error comes from this share of the
# tolerance, taken of the gradient's terms.
BACKWARD_SHARE = 0.01
TIE_SHARE = 0.1  # Where only the cost can be within the tolerance, a residual may be this share of that, of its terms.
IDLE_SHARE = 1e-9  # A bound that is pressed by only this share of the gradient's terms holds nothing.
SMALL_ENTRY = 0.03  # A gradient from differences may leave fewer digits in an entry below this share of all of x.


def is_feasible(region: Region, x: Array) -> bool:
    ends = np.where(region.rows @ x > region.row_upper, region.row_upper, region.row_lower)
    allowed = np.abs(region.rows) @ harmless_moves(x) + ZERO_ENTRY * np.abs(ends)
    return bool((region.clipped(x) == x).all() and (region.row_excess(x) <= allowed).all())


def slopes(gradient: Array, region: Region, point: Array) -> tuple[Array, Array]:
    """Of each entry, just above the point and just below. Beyond a bound they are infinite."""
    near = ZERO_ENTRY * scale_of(point)  # a cost may have no derivatives on the bound itself
    upward = np.where(point + near < region.upper, gradient + np.where(point >= 0, region.l1, -region.l1), np.inf)
    downward = np.where(point - near > region.lower, gradient + np.where(point > 0, region.l1, -region.l1), -np.inf)
    return upward, downward


def least_subgradient(gradient: Array, region: Region, point: Array) -> tuple[Array, Mask]:
    """The subgradient that is nearest to 0, and the entries that neither a bound nor the penalty holds."""
    upward, downward = slopes(gradient, region, point)
    residual = np.where(upward <= 0, upward, np.where(downward >= 0, downward, 0.0))
    return residual, (upward <= 0) | (downward >= 0)


def possible_gains(gradient: Array, allowed: Array, region: Region, point: Array) -> Array:
    """Returns what the cost could gain on each entry's way to a bound or to 0, if its residual is not `allowed`."""
    residual, _ = least_subgradient(gradient, region, point)
    ways = np.where(residual > 0, point - region.lower, region.upper - point)
    stops_at_zero = (residual * point > 0) & (np.abs(residual) <= 2 * region.l1)
    ways = np.where(stops_at_zero, np.minimum(ways, np.abs(point)), ways)
    return np.abs(residual) * np.where(np.abs(residual) <= allowed, 0.0, ways)
