"""Equalities: s = 0, and z is free."""

from math import inf

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.cones.base import Cone, Entries, diagonal_entries


class Zero(Cone):
    is_polyhedral = True

    def __init__(self, count: int) -> None:
        super().__init__(count, width=1)

    @property
    def degree(self) -> int:
        return 0

    def unit(self) -> Array:
        return np.zeros(self.size)

    def centre(self, z: Array) -> Array:
        return np.zeros(self.size)

    def scaling(self, s: Array, z: Array) -> Entries:
        return diagonal_entries(np.zeros(self.size))

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        return np.zeros(self.size)

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        return inf

    def violation(self, s: Array) -> Array:
        return np.abs(s)

    def dual_violation(self, z: Array) -> Array:
        return np.zeros(self.size)
