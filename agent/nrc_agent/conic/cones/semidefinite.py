"""Semidefinite cones: the symmetric matrix S has no negative eigenvalue.

A cone's rows are the upper triangle of S, down its columns. Those off the diagonal are multiplied by √2, so that the
inner product of two vectors is that of their matrices.

The scaling is that of Nesterov and Todd, as in Vandenberghe, "The CVXOPT linear and quadratic cone program solvers".
There is an R for which Rᵀ Z R and R⁻¹ S R⁻ᵀ are the same diagonal matrix Λ, and H takes X to R Rᵀ X R Rᵀ. H is dense,
so for n rows in S an iteration's work grows as n⁶.
"""

from itertools import groupby
from math import inf, nan, sqrt
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, triangle_size
from nrc_agent.common.errors import InputError
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Entries, Sizes, UsersCone, factored_entries


class Semidefinite(UsersCone):
    """`count` cones of matrices with `order` rows and columns."""

    key = "semidefinite"
    title = "semidefinite"

    def __init__(self, count: int, order: int) -> None:
        super().__init__(count, triangle_size(order))
        self.auxiliaries = self.size
        self._order = order
        self._columns, self._rows = np.tril_indices(order)
        self._factors = np.where(self._rows == self._columns, 1.0, sqrt(2))
        self.leading_rows = np.flatnonzero(self._rows == self._columns).tolist()

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        """Cones of one order come together, so that they work as one array."""
        orders = np.array(dimensions.psd, dtype=np.intp)
        if (largest := orders.max(initial=0)) > limits.SEMIDEFINITE_ORDER:
            raise InputError(
                f"its problem needs a semidefinite matrix of {largest:,} rows, over the limit of "
                f"{limits.SEMIDEFINITE_ORDER}. Split it into smaller ones. CVXPY writes log_det with a matrix of twice "
                "the size, and normNuc and sigma_max with one of the rows and the columns together."
            )
        widths = orders * (orders + 1) // 2
        return sorted(orders.tolist()), np.argsort(np.repeat(orders, widths), kind="stable")

    @classmethod
    def of(cls, sizes: list[int]) -> list[Self]:
        return [cls(len(list(alike)), order) for order, alike in groupby(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.PSDTriangleConeT(self._order) for _ in range(self.count)]

    @property
    def degree(self) -> int:
        return self.count * self._order

    def unit(self) -> Array:
        return np.tile(1.0 * (self._rows == self._columns), self.count)

    def unit_exponents(self) -> Array:
        """D S D is semidefinite with S, for any diagonal D."""
        identity = np.eye(self._order)
        return np.asarray((identity[self._rows] + identity[self._columns]) / 2)[None]

    def centre(self, z: Array) -> Array:
        inverse = self._inverse_factor(z)
        return self._vector(_transposed(inverse) @ inverse)

    def scaling(self, s: Array, z: Array) -> Entries:
        root = self._scaling_point(s, z).root
        # R may be multiplied by any orthogonal matrix. If it is lower triangular, then so is the factor of H.
        upper = np.asarray(np.linalg.qr(_transposed(root), mode="r"))
        rows = self._rows
        columns = self._columns
        straight = upper[:, rows[:, None], rows] * upper[:, columns[:, None], columns]
        crossed = upper[:, rows[:, None], columns] * upper[:, columns[:, None], rows]
        return factored_entries((straight + crossed) * np.outer(self._factors, self._factors) / 2)

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        root, inverse, eigenvalues = self._scaling_point(s, z)
        product = (inverse @ self._matrices(ds) @ _transposed(inverse)) @ (
            _transposed(root) @ self._matrices(dz) @ root
        )
        quotient = (product + _transposed(product)) / (eigenvalues[:, :, None] + eigenvalues[:, None, :])
        return self._vector(root @ quotient @ _transposed(root))

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        if not (np.isfinite(ds).all() and np.isfinite(dz).all()):
            return nan
        fastest_fall = max(self._fall(s, ds), self._fall(z, dz))
        return 1 / fastest_fall if fastest_fall > 0 else inf

    def clipped(self, s: Array) -> Array:
        """It shrinks all entries off the diagonal alike, so that an entry of 0 stays 0."""
        matrices = self._matrices(s)
        roots = np.sqrt(np.maximum(matrices.diagonal(axis1=1, axis2=2), 0.0))
        bounds = roots[:, :, None] * roots[:, None, :]
        correlations = np.divide(matrices, bounds, out=np.zeros_like(matrices), where=bounds > 0)
        shortfalls = np.maximum(-np.linalg.eigvalsh(np.nan_to_num(correlations))[:, :1], 0.0)
        is_kept = bounds[:, self._rows, self._columns] > 0
        return np.ravel(self._stacked(s) * is_kept / (1 + shortfalls * (self._rows != self._columns)))

    def _fall(self, point: Array, step: Array) -> float:
        """Returns one over the longest step. It is read off once the point has been mapped onto the identity."""
        inverse = self._inverse_factor(point)
        return -float(np.linalg.eigvalsh(inverse @ self._matrices(step) @ _transposed(inverse)).min())

    def _inverse_factor(self, point: Array) -> Array:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self._matrices(point))), dtype=float)

    def _scaling_point(self, s: Array, z: Array) -> "_ScalingPoint":
        s_factor = np.linalg.cholesky(self._matrices(s))
        z_factor = np.linalg.cholesky(self._matrices(z))
        left, eigenvalues, right = np.linalg.svd(_transposed(z_factor) @ s_factor)
        scales = eigenvalues[:, None, :] ** -0.5
        root = np.asarray(s_factor @ _transposed(right) * scales)
        return _ScalingPoint(root, _transposed(z_factor @ left * scales), eigenvalues)

    def _matrices(self, vector: Array) -> Array:
        entries = self._stacked(vector) / self._factors
        matrices = np.empty((self.count, self._order, self._order))
        matrices[:, self._rows, self._columns] = entries
        matrices[:, self._columns, self._rows] = entries
        return matrices

    def _vector(self, matrices: Array) -> Array:
        return np.ravel(matrices[:, self._rows, self._columns] * self._factors)


class _ScalingPoint(NamedTuple):
    root: Array  # R
    inverse: Array  # R⁻¹
    eigenvalues: Array  # the diagonal of Λ


def _transposed(matrices: NDArray[np.floating]) -> Array:
    return np.asarray(matrices).transpose(0, 2, 1)
