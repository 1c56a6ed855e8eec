"""A sparse symmetric system, of which one part is eliminated here and the border is left to the fronts.

    [ inner   edge ]
    [ edgeᵀ   ...  ]

`inner` must be quasi-definite. It then has an LDLᵀ factorisation in any order (Vanderbei, "Symmetric quasidefinite
matrices"), so qdldl can choose the order that keeps it sparse.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from nrc_agent.common.arrays import Array, irregular

_REFINEMENTS = 2  # qdldl does not pivot, and so loses up to half of the digits. Refining them costs no pass.
_ACCURATE = 1e-8  # A larger backward error shows that a pivot has cancelled.
_PATTERN = ("indptr", "indices")
_COLUMNS_AT_ONCE = 32  # Only this many are solved for together, so that memory does not grow with the border.


class BorderedSystem:
    """It factors `inner`, and raises LinAlgError if that cannot be done.

    If the system that it `replaces` has the same pattern, it takes over that one's ordering, and its storage too.
    """

    def __init__(
        self, inner: sparse.csc_array, edge: sparse.csc_array, replaces: "BorderedSystem | None" = None
    ) -> None:
        self._inner = inner
        self.edge = edge
        self.edge_transposed = edge.T
        if not np.isfinite(inner.data).all():
            raise np.linalg.LinAlgError
        try:
            self._factor: Any = self._factored(replaces) if inner.shape[0] else None
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError from error

    def _factored(self, replaces: "BorderedSystem | None") -> Any:
        inner = self._inner
        if replaces and all(np.array_equal(getattr(inner, at), getattr(replaces._inner, at)) for at in _PATTERN):
            replaces._factor.update(inner)
            return replaces._factor
        return qdldl.Solver(inner)

    def solve(self, right: Array) -> Array:
        """Solves with `inner`, for a vector or for each column of a matrix."""
        if right.ndim == 1:
            return self._refined(right)
        solution = np.zeros_like(right)
        if len(columns := np.flatnonzero(right.any(axis=0))):
            solution[:, columns] = self._refined(right[:, columns])
        return solution

    def _refined(self, right: Array) -> Array:
        solution = self._substitute(right)
        for _ in range(_REFINEMENTS):
            solution += self._substitute(right - self._inner @ solution)
        return solution

    def is_accurate(self) -> bool:
        """Returns whether one trial solve has a small backward error in every entry."""
        right = np.sqrt(np.abs(self._inner.diagonal())) * irregular(self._inner.shape[0], draw=0)
        solution = self.solve(right)
        terms = np.abs(right) + abs(self._inner) @ np.abs(solution)
        return bool((np.abs(right - self._inner @ solution) <= _ACCURATE * terms).all())

    def _substitute(self, right: Array) -> Array:
        if self._factor is None:
            return np.zeros_like(right)
        if right.ndim == 1:
            return np.asarray(self._factor.solve(right))
        return np.array([self._factor.solve(column) for column in np.ascontiguousarray(right.T)]).T

    def eliminated(self) -> Array:
        """Returns edgeᵀ inner⁻¹ edge, which the elimination takes from the border's own matrix."""
        product = np.zeros((self.edge.shape[1],) * 2)
        touched = np.flatnonzero(np.diff(self.edge.indptr))
        for start in range(0, len(touched), _COLUMNS_AT_ONCE):
            columns = touched[start : start + _COLUMNS_AT_ONCE]
            product[:, columns] = self.edge_transposed @ self.solve(self.edge[:, columns].toarray())
        return np.asarray((product + product.T) / 2)
