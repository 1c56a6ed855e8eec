"""The constraints that all agents know, as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.centring import Centring


@dataclass(frozen=True)
class Region:
    """The penalty l1 · |x|, on the set where lower ≤ x ≤ upper and row_lower ≤ rows x ≤ row_upper."""

    l1: Array
    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array

    @classmethod
    def free(cls, n: int) -> Self:
        return cls(np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf), np.zeros((0, n)), np.zeros(0), np.zeros(0))

    def penalty(self, x: Array) -> float:
        return float(self.l1 @ np.abs(x))

    def penalty_change(self, x: Array, to: Array) -> float:
        return float(self.l1 @ (np.abs(to) - np.abs(x)))

    def scaled(self, factor: float) -> Self:
        return replace(self, l1=factor * self.l1)

    def clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def row_rounding(self, x: Array) -> Array:
        return np.asarray(256 * ROUNDING * (np.abs(self.rows) @ np.abs(x)))

    def row_excess(self, x: Array) -> Array:
        """By how much each row is violated. Where it holds, that is negative."""
        values = self.rows @ x
        return np.asarray(np.maximum(self.row_lower - values, values - self.row_upper))

    def allows_for_ever(self, direction: Array) -> bool:
        """Whether one can go that way without end, at no penalty."""
        moved = np.abs(direction) > 1e-9 * np.abs(direction).max()
        slopes = self.rows @ direction
        flat = 1e-7 * (np.abs(self.rows) @ np.abs(direction))
        blocked = np.where(direction > 0, self.upper, -self.lower) < np.inf
        blocked_rows = np.where(slopes > 0, self.row_upper, -self.row_lower) < np.inf
        return not ((moved & (blocked | (self.l1 > 0))).any() or (blocked_rows & (np.abs(slopes) > flat)).any())

    def snapped(self, x: Array, error: Array) -> Array:
        """An entry that is within `error` of a bound is put on it."""
        x = np.where(np.abs(x - self.lower) <= error, self.lower, x)
        return self.clipped(np.where(np.abs(x - self.upper) <= error, self.upper, x))

    def subset(self, entries: Indices) -> Self:
        """Every entry that is in a row must be among them."""
        chosen = {key: getattr(self, key)[entries] for key in ("l1", "lower", "upper")}
        return replace(self, rows=self.rows[:, entries], **chosen)

    def without_rows(self) -> Self:
        return replace(self, rows=self.rows[:0], row_lower=self.row_lower[:0], row_upper=self.row_upper[:0])

    def only_on(self, is_kept: Mask) -> Self:
        """Returns it with no bound and no penalty on the other entries."""
        lower = np.where(is_kept, self.lower, -np.inf)
        return replace(self, l1=self.l1 * is_kept, lower=lower, upper=np.where(is_kept, self.upper, np.inf))

    @property
    def is_free(self) -> bool:
        return not (self.l1.any() or len(self.rows) or np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def centred(self, centring: Centring) -> "Region":
        """For centred points. A bound on an intercept becomes a row, because centring mixes the others into it."""
        mixed = np.array(centring.intercepts(), dtype=np.intp)
        if not len(mixed):
            return self
        bounded = mixed[np.isfinite(self.lower[mixed]) | np.isfinite(self.upper[mixed])]
        units = np.zeros((len(bounded), len(self.l1)))
        lower = self.lower.copy()
        upper = self.upper.copy()
        units[np.arange(len(bounded)), bounded] = 1.0
        lower[mixed] = -np.inf
        upper[mixed] = np.inf
        rows = np.vstack((self.rows, units))
        shift = rows @ centring.to_user(np.zeros(len(lower)))
        row_lower = np.append(self.row_lower, self.lower[bounded])
        row_upper = np.append(self.row_upper, self.upper[bounded])
        return Region(self.l1, lower, upper, centring.slope_from_user(rows.T).T, row_lower - shift, row_upper - shift)
