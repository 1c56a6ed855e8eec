"""Array types, and the little linear algebra that methods share."""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
ROUNDING = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for 0 in a denominator
LEAST_CURVATURE = 1e-290  # a smaller one counts as none, so that its inverse is still a float with room to spare
LEAST_SIZE = 1e-6  # a tolerance is relative to the size of x, or to this where x is smaller
SMALL = 64  # up to this size LAPACK's call overhead, not its arithmetic, is the cost


def norm(vector: Array) -> float:
    return sqrt(vector.dot(vector))


def scale_of(x: Array) -> float:
    """What a tolerance is relative to."""
    return max(norm(x), LEAST_SIZE)


def triangle_size(n: int) -> int:
    return n * (n + 1) // 2


def _new_triangle_indices(n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    rows, columns = np.triu_indices(n)
    spread = np.empty((n, n), dtype=np.intp)
    spread[rows, columns] = spread[columns, rows] = np.arange(len(rows))
    return rows * n + columns, spread


# The fronts of one process have many sizes, and most are small.
_of_small_triangle = lru_cache(maxsize=None)(_new_triangle_indices)
_of_large_triangle = lru_cache(maxsize=4)(_new_triangle_indices)


def _triangle_indices(n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return _of_small_triangle(n) if n <= SMALL else _of_large_triangle(n)


def triangle_entries(n: int) -> NDArray[np.intp]:
    """Returns the place of each entry of the upper triangle in the flattened matrix."""
    return _triangle_indices(n)[0]


def pack(matrix: Array) -> Array:
    """The upper triangle, row by row."""
    return matrix.take(_triangle_indices(len(matrix))[0])


def unpack(triangle: Array, n: int) -> Array:
    return triangle.take(_triangle_indices(n)[1])


def _wrapped_cholesky(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


# On small matrices numpy's Python wrappers cost several times the LAPACK calls behind them, so call those directly
# where this numpy has them. A failed factorisation is all NaN.
_lapack: Any = getattr(np.linalg, "_umath_linalg", None)
lower_factor: Callable[[Array], Array] = getattr(_lapack, "cholesky_lo", _wrapped_cholesky)
solve_vector: Callable[..., Array] = getattr(_lapack, "solve1", None) or cast(Any, np.linalg.solve)
_invert: Callable[..., Array] = getattr(_lapack, "inv", None) or cast(Any, np.linalg.inv)


class Cholesky:
    """One factorisation, then any number of O(n²) solves. Raises LinAlgError unless positive definite."""

    def __init__(self, matrix: Array) -> None:
        self.lower: Array = lower_factor(matrix)
        if not self.lower[-1, -1] > 0:
            raise np.linalg.LinAlgError
        # numpy has no triangular solve, and scipy is too heavy for an agent: substitute block by block.
        self._blocks = [
            (slice(at, at + SMALL), _invert(self.lower[at : at + SMALL, at : at + SMALL]))
            for at in range(0, len(matrix), SMALL)
        ]

    def solve(self, right: Array) -> Array:
        if len(self._blocks) == 1:
            inverse = self._blocks[0][1]
            return np.asarray(inverse.T.dot(inverse.dot(right)))
        x = right.copy()
        lower = self.lower
        for block, inverse in self._blocks:
            x[block] = inverse @ (x[block] - lower[block, : block.start] @ x[: block.start])
        for block, inverse in reversed(self._blocks):
            x[block] = inverse.T @ (x[block] - lower[block.stop :, block].T @ x[block.stop :])
        return x


class Definite:
    """Solves with a symmetric matrix scaled to a unit diagonal, so that the columns' units do not matter."""

    PIVOT = 1e-13  # a smaller squared pivot is rounding, not curvature

    def __init__(self, matrix: Array) -> None:
        diagonal = matrix.diagonal()
        if not diagonal.min() > LEAST_CURVATURE:
            raise np.linalg.LinAlgError
        self._scale: Array = diagonal**-0.5
        scaled = matrix * self._scale
        scaled *= self._scale[:, None]
        self._factor = Cholesky(scaled)
        if not self._factor.lower.diagonal().min() ** 2 > self.PIVOT:
            raise np.linalg.LinAlgError

    def factor(self) -> Array:
        """L, where the matrix is L Lᵀ."""
        return self._factor.lower / self._scale[:, None]

    def solve(self, right: Array) -> Array:
        return self._scale * self._factor.solve(self._scale * right)


def irregular(n: int, draw: int) -> Array:
    """Fixed numbers of either sign, from 0.5 to 1 in size, so that no pair of near-collinear columns cancels."""
    wave = np.sin((1.0 + 1.3 * draw) * np.arange(1, n + 1) ** 2 + 2.0 * draw)
    return np.asarray((wave + np.sign(wave)) / 2)


def definite(matrix: Array) -> Definite | None:
    """A solver for `matrix`, or None unless it is clearly positive definite."""
    try:
        with np.errstate(invalid="ignore"):
            return Definite(matrix)
    except np.linalg.LinAlgError:
        return None


def conjugate_gradients(
    product: Callable[[Array], Array], right: Array, precondition: Callable[[Array], Array], accuracy: float, most: int
) -> Array | None:
    """Solve product(x) = right, or return None if `most` steps do not reach the relative `accuracy`."""
    x = np.zeros_like(right)
    residual = right
    direction = precondition(residual)
    size = first = residual.dot(direction)
    for _ in range(most):
        if size <= accuracy**2 * first:
            return x
        image = product(direction)
        curvature = direction.dot(image)
        if not curvature > 0:
            return None
        x = x + size / curvature * direction
        residual = residual - size / curvature * image
        scaled = precondition(residual)
        size, previous = residual.dot(scaled), size
        direction = scaled + size / previous * direction
    return None
