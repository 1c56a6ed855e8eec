"""What the interior-point method needs of a cone. The slack s lies in it, and the multiplier z in its dual."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices


class Entries(NamedTuple):
    """The entries of a symmetric matrix, on and above its diagonal."""

    rows: Indices
    columns: Indices
    values: Array


# It says how many cones of one kind a problem has: by their count, or by a list with a number for each.
Sizes = int | list[int] | list[float]


class Cone(ABC):
    """`count` cones of one kind, each with `width` rows, which follow one another."""

    is_polyhedral = False
    auxiliaries = 0  # further unknowns, after its rows, by which `scaling` stays sparse

    def __init__(self, count: int, width: int) -> None:
        self.count = count
        self.width = width
        self.size = count * width

    @property
    @abstractmethod
    def degree(self) -> int:
        """The degree of its barrier. On the central path, s · z is this times μ."""

    @abstractmethod
    def unit(self) -> Array:
        """Returns the point that is its own `centre`."""

    @abstractmethod
    def centre(self, z: Array) -> Array:
        """Returns the s that is on the central path with z, for μ = 1. It is minus the dual barrier's gradient."""

    @abstractmethod
    def scaling(self, s: Array, z: Array) -> Entries:
        """Returns entries that give H once the auxiliaries are eliminated. H is positive definite, and H z = s."""

    @abstractmethod
    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        """Returns Mehrotra's corrector for the predicted steps ds and dz. For s, z ≥ 0 it is ds dz / z."""

    @abstractmethod
    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        """Returns the length at which s or z would leave its cone."""

    def longest_steps(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        """Returns that length for each of its cones where that is cheap, and otherwise once for all."""
        return np.array([self.longest_step(s, z, ds, dz)])

    @abstractmethod
    def violation(self, s: Array) -> Array:
        """Returns, for each row, the size of a change that would put s in the cone."""

    def dual_violation(self, z: Array) -> Array:
        return self.violation(z)

    def _stacked(self, vector: Array) -> Array:
        return vector.reshape(self.count, self.width)


class UsersCone(Cone):
    """A cone that a CVXPY problem can have. Each kind is one file, which `CONES` lists."""

    key: ClassVar[str]  # A compiled problem stores the sizes under this name.
    title: ClassVar[str]  # Messages call it this.

    @classmethod
    @abstractmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        """Returns the sizes that CVXPY's `ConeDims` give, and the order into which the rows of this kind are put."""

    @classmethod
    @abstractmethod
    def of(cls, sizes: Any) -> Sequence["UsersCone"]:
        """Returns the cones of those sizes, with all that are alike as one."""

    @abstractmethod
    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        """Returns the same as that library's cones, for the baselines that solve each agent's problem with it."""


def diagonal_entries(values: Array) -> Entries:
    places = np.arange(len(values))
    return Entries(places, places, values)


def joined(parts: list[Entries]) -> Entries:
    rows, columns, values = (np.concatenate([np.ravel(part[field]) for part in parts]) for field in range(3))
    return Entries(rows, columns, values)
