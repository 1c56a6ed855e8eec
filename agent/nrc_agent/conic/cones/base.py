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
    leading_rows: Sequence[int] = (0,)  # These rows of a cone may each have any unit. The other rows' units follow.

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

    def unit_exponents(self) -> Array:
        """Returns each row's unit as powers of the leading rows' units, by [cone, row, leading row].

        A point must stay in the cone when its rows are multiplied by such units. The first axis may have length 1.
        """
        return np.ones((1, self.width, 1))

    def central_pair(self, units: Array) -> tuple[Array, Array]:
        """Returns an s in those units, and the z that is on the central path with it for μ = 1."""
        return self.unit() * units, self.unit() / units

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
    def clipped(self, s: Array) -> Array:
        """Returns s if it is in the cone, and otherwise a point on the boundary that is near to it."""

    def dual_clipped(self, z: Array) -> Array:
        """Returns the same for the dual cone. Most cones are their own duals."""
        return self.clipped(z)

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


def factored_entries(factors: Array) -> Entries:
    """Returns the entries for H = R Rᵀ, given an upper triangular Rᵀ for each cone. Each row has one auxiliary.

    Near the answer H has a condition number of 1 / μ², which no Schur complement survives. That of R is only 1 / μ.
    """
    count, width, _ = factors.shape
    size = count * width
    auxiliary, row = np.triu_indices(width)
    starts = width * np.arange(count)[:, None]
    auxiliaries = size + np.arange(size)
    return joined(
        [
            Entries(starts + row, size + starts + auxiliary, factors[:, auxiliary, row]),
            Entries(auxiliaries, auxiliaries, -np.ones(size)),
        ]
    )


def dot(a: Array, b: Array) -> Array:
    """Takes a cone's point in each row, and returns their inner products as a column."""
    return np.asarray((a * b).sum(axis=1, keepdims=True))


def shrunk(points: Array, radii: Array) -> Array:
    """Returns each row, shortened to its radius if it is longer."""
    lengths = np.sqrt(dot(points, points))
    return np.asarray(points * np.divide(radii, lengths, out=np.ones_like(lengths), where=lengths > radii))
