"""Coordinates in which a table's columns are centred, so that a large offset costs no accuracy."""

from dataclasses import dataclass

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array


@dataclass(frozen=True)
class Centring:
    """A point w differs from the user's x in the intercept: x₀ = w₀ + the response's mean - the columns' means · w'.

    `means` has the columns' and then the response's, for each of the `blocks` of x that has an intercept of its own.
    Without an intercept they are zero. For a cost that has no table they are empty. Either way w is then x.
    """

    means: Array
    blocks: int = 1

    def _parts(self, n: int) -> list[tuple[slice, int]]:
        """For each block, where its features and its intercept are."""
        size = max(n // self.blocks, 1)
        return [(slice(end - size, end - 1), end - 1) for end in range(size, len(self.means) + 1, size)]

    def step_to_user(self, step: Array) -> Array:
        """Also for a matrix with a step in each column."""
        moved = step.copy()
        for features, intercept in self._parts(len(step)):
            moved[intercept] -= self.means[features] @ step[features]
        return moved

    def slope_from_user(self, slope: Array) -> Array:
        """A gradient with respect to x, as one with respect to w. Also for a matrix with one in each column."""
        moved = slope.copy()
        for features, intercept in self._parts(len(slope)):
            moved[features] -= np.multiply.outer(self.means[features], slope[intercept])
        return moved

    def intercepts(self) -> list[int]:
        """The entries in which w differs from x."""
        return [intercept for _, intercept in self._parts(len(self.means))] if self.means.any() else []

    def to_user(self, point: Array) -> Array:
        x = self.step_to_user(point)
        for _, intercept in self._parts(len(x)):
            x[intercept] += self.means[intercept]
        return x

    def from_user(self, x: Array) -> Array:
        point = x.copy()
        for features, intercept in self._parts(len(x)):
            point[intercept] += self.means[features] @ x[features] - self.means[intercept]
        return point

    def bound_to_user(self, bound: Array) -> Array:
        """How far each entry of x can be off, if those of w are off by `bound`."""
        return Centring(-np.abs(self.means), self.blocks).step_to_user(bound)

    def deviation_to_user(self, spread: Array) -> Array:
        """The same, if those errors are independent."""
        moved = spread.copy()
        for features, intercept in self._parts(len(spread)):
            moved[intercept] += np.linalg.norm(self.means[features] * spread[features])
        return moved

    def rounding(self, point: Array) -> Array:
        """Of each entry of `to_user(point)`."""
        return ROUNDING * self.bound_to_user(np.abs(point)) + ROUNDING * np.abs(self.to_user(point))
