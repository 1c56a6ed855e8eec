"""Second-order cones: s₀ ≥ |s₁|, where s₁ is all the other rows.

The scaling is that of Nesterov and Todd, H = W², written as in Vandenberghe, "The CVXOPT linear and quadratic cone
program solvers". H is dense, but it is a diagonal plus u uᵀ - v vᵀ. So two auxiliary unknowns for each cone keep the
system sparse (Domahidi, Chu and Boyd, "ECOS: an SOCP solver for embedded systems").
"""

from itertools import groupby
from math import inf
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Entries, Sizes, UsersCone, diagonal_entries, dot, joined, shrunk


class SecondOrder(UsersCone):
    key = "second_order"
    title = "second-order"

    def __init__(self, count: int, width: int) -> None:
        super().__init__(count, width)
        self.auxiliaries = 2 * count

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        """Cones of one width come together, so that they work as one array."""
        widths = np.array(dimensions.soc, dtype=np.intp)
        return sorted(widths.tolist()), np.argsort(np.repeat(widths, widths), kind="stable")

    @classmethod
    def of(cls, sizes: list[int]) -> list[Self]:
        return [cls(len(list(alike)), width) for width, alike in groupby(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.SecondOrderConeT(self.width) for _ in range(self.count)]

    @property
    def degree(self) -> int:
        return self.count

    def unit(self) -> Array:
        return np.tile(np.eye(1, self.width)[0], self.count)

    def centre(self, z: Array) -> Array:
        z = self._stacked(z)
        return (_reflected(z) / _determinant(z)).ravel()

    def scaling(self, s: Array, z: Array) -> Entries:
        return low_rank_scaling(self._stacked(s), self._stacked(z)).entries()

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        s, z, ds, dz = map(self._stacked, (s, z, ds, dz))
        w, _ = _scaling_point(s, z)
        product = _jordan_product(_rotated(_reflected(w), ds), _rotated(w, dz))
        return _rotated(w, _jordan_quotient(product, _rotated(w, z))).ravel()  # the factors eta cancel

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        s, z, ds, dz = map(self._stacked, (s, z, ds, dz))
        fastest_fall = float(np.maximum(_fall(s, ds), _fall(z, dz)).max(initial=0.0))
        return 1 / fastest_fall if fastest_fall else inf

    def clipped(self, s: Array) -> Array:
        s = self._stacked(s)
        first = np.maximum(s[:, :1], 0.0)
        return np.hstack((first, shrunk(s[:, 1:], first))).ravel()


class LowRankScaling(NamedTuple):
    """H = weight (diagonal + u uᵀ - v vᵀ), with a cone in each row of these."""

    weight: Array
    diagonal: Array
    u: Array
    v: Array

    def entries(self) -> Entries:
        count, width = self.u.shape
        weight = self.weight
        own_rows = np.arange(count * width)
        v_places = count * width + own_rows // width
        return joined(
            [
                diagonal_entries(np.concatenate((weight * self.diagonal, weight, -weight), axis=None)),
                Entries(own_rows, v_places, weight * self.v),
                Entries(own_rows, v_places + count, weight * self.u),
            ]
        )


def low_rank_scaling(s: Array, z: Array) -> LowRankScaling:
    w, eta = _scaling_point(s, z)
    squared_norm = dot(w, w)
    corner = 0.5 / squared_norm  # This first entry of the diagonal keeps the diagonal less v vᵀ definite.
    u_first = np.sqrt(squared_norm - corner)
    u = np.hstack((u_first, 2 * w[:, :1] / u_first * w[:, 1:]))
    v = np.hstack((0 * corner, np.sqrt((2 + 2 * corner) / (squared_norm - corner)) * w[:, 1:]))
    return LowRankScaling(eta**2, np.hstack((corner, np.ones_like(w[:, 1:]))), u, v)


# These take a cone's point in each row, and give a number for each as a column.


def _radius(a: Array) -> Array:
    return np.sqrt(dot(a[:, 1:], a[:, 1:]))


def _determinant(a: Array) -> Array:
    radius = _radius(a)
    return (a[:, :1] - radius) * (a[:, :1] + radius)


def _reflected(a: Array) -> Array:
    return np.hstack((a[:, :1], -a[:, 1:]))


def _rotated(w: Array, a: Array) -> Array:
    """By the hyperbolic rotation that takes the unit point to w. W is eta times it."""
    along = dot(w[:, 1:], a[:, 1:])
    return np.hstack((w[:, :1] * a[:, :1] + along, a[:, 1:] + (a[:, :1] + along / (1 + w[:, :1])) * w[:, 1:]))


def _scaling_point(s: Array, z: Array) -> tuple[Array, Array]:
    """w, whose determinant is 1, and the factor eta."""
    s_size = np.sqrt(_determinant(s))
    z_size = np.sqrt(_determinant(z))
    w = (s / s_size + _reflected(z) / z_size) / np.sqrt(2 + 2 * dot(s, z) / (s_size * z_size))
    w[:, :1] = np.hypot(1.0, _radius(w))
    return w, np.sqrt(s_size / z_size)


def _jordan_product(a: Array, b: Array) -> Array:
    return np.hstack((dot(a, b), a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]))


def _jordan_quotient(product: Array, a: Array) -> Array:
    """The b whose Jordan product with a is that."""
    first = dot(_reflected(a), product) / _determinant(a)
    return np.hstack((first, (product[:, 1:] - first * a[:, 1:]) / a[:, :1]))


def _fall(point: Array, step: Array) -> Array:
    """One over the longest step. It is read off once the point has been rotated onto the unit point."""
    size = np.sqrt(_determinant(point))
    rotated = _rotated(_reflected(point) / size, step / size)
    return _radius(rotated) - rotated[:, :1]
