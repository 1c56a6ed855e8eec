"""A design matrix that is mostly zeros. Only an agent that has one imports this, and with it SciPy."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.costs.rows.design import Design


class SparseDesign(Design):
    def __init__(self, matrix: Any) -> None:
        self._matrix = sparse.csr_array(matrix)

    @classmethod
    def of(cls, features: SparseMatrix, intercept: bool) -> Self:
        matrix = sparse.coo_array((features.values, (features.rows, features.columns)), shape=features.shape)
        return cls(sparse.hstack((matrix, np.ones((len(features), 1)))) if intercept else matrix)

    def times(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x)

    def transposed_times(self, weights: Array) -> Array:
        return np.asarray(weights @ self._matrix)

    def absolute_sums(self, weights: Array) -> Array:
        return np.asarray(np.abs(weights) @ abs(self._matrix))

    def gram(self, weights: Array) -> Array:
        return np.ascontiguousarray((self._matrix.T @ self._matrix.multiply(weights[:, None])).toarray())

    def gram_diagonal(self, weights: Array) -> Array:
        return np.asarray(weights @ self._matrix.power(2))

    def group_sums(self, weights: Array, groups: Indices) -> Array:
        shape = (len(groups), groups.max(initial=-1) + 1)
        return np.asarray(
            (self._matrix.T @ sparse.csr_array((weights, (np.arange(len(groups)), groups)), shape)).toarray()
        )

    def filled(self) -> Array:
        return np.bincount(self._matrix.indices, self._matrix.data != 0, self._matrix.shape[1]).astype(float)

    def subset(self, rows: Indices) -> Self:
        return type(self)(self._matrix[rows])

    def columns(self, entries: Indices) -> Self:
        return type(self)(self._matrix[:, entries])

    def shifted(self, means: Array) -> Self:
        return type(self)(
            self._matrix - sparse.kron(np.ones((self._matrix.shape[0], 1)), sparse.csr_array(means[None]))
        )
