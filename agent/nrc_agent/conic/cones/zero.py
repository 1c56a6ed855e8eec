"""Equalities: s = 0, and z is free."""

from math import inf
from types import ModuleType
from typing import Any, Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Entries, Sizes, UsersCone, diagonal_entries


class Zero(UsersCone):
    key = "zero"
    title = "zero"
    is_polyhedral = True

    def __init__(self, count: int) -> None:
        super().__init__(count, width=1)

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        return int(dimensions.zero), np.arange(dimensions.zero)

    @classmethod
    def of(cls, sizes: int) -> list[Self]:
        return [cls(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.ZeroConeT(self.count)]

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

    def clipped(self, s: Array) -> Array:
        return np.zeros(self.size)

    def dual_clipped(self, z: Array) -> Array:
        return z
