"""Inequalities: s ≥ 0 and z ≥ 0."""

from math import inf

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.cones.base import Cone, Entries, diagonal_entries


class Nonnegative(Cone):
    is_polyhedral = True

    def __init__(self, count: int) -> None:
        super().__init__(count, width=1)

    @property
    def degree(self) -> int:
        return self.count

    def unit(self) -> Array:
        return np.ones(self.size)

    def centre(self, z: Array) -> Array:
        return 1 / z

    def scaling(self, s: Array, z: Array) -> Entries:
        return diagonal_entries(s / z)

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        return ds * dz / z

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        return float(self.longest_steps(s, z, ds, dz).min(initial=inf))

    def longest_steps(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        falls = np.maximum(-ds / s, -dz / z)
        return np.asarray(np.divide(1.0, falls, out=np.full(len(falls), inf), where=~(falls <= 0)))  # NaN stays NaN

    def violation(self, s: Array) -> Array:
        return np.maximum(-s, 0.0)
