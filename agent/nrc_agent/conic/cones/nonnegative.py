"""Inequalities: s ≥ 0 and z ≥ 0."""

from math import inf
from types import ModuleType
from typing import Any, Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Entries, Sizes, UsersCone, diagonal_entries


class Nonnegative(UsersCone):
    key = "nonnegative"
    title = "nonnegative"
    is_polyhedral = True

    def __init__(self, count: int) -> None:
        super().__init__(count, width=1)

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        return int(dimensions.nonneg), np.arange(dimensions.nonneg)

    @classmethod
    def of(cls, sizes: int) -> list[Self]:
        return [cls(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.NonnegativeConeT(self.count)]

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

    def clipped(self, s: Array) -> Array:
        return np.maximum(s, 0.0)
