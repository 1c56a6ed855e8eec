"""The design matrix A of a data cost: a row for each observation, and with an intercept a last column of ones."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices


class Design(ABC):
    @abstractmethod
    def times(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def transposed_times(self, weights: Array) -> Array:
        """Aᵀ w."""

    @abstractmethod
    def absolute_sums(self, weights: Array) -> Array:
        """|A|ᵀ |w|: the sizes of the terms in Aᵀ w."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """Aᵀ diag(w) A."""

    @abstractmethod
    def gram_diagonal(self, weights: Array) -> Array: ...

    @abstractmethod
    def group_sums(self, weights: Array, groups: Indices) -> Array:
        """Aᵀ w for each group of rows alone, as a column. The groups are counted from 0."""

    @abstractmethod
    def filled(self) -> Array:
        """How many entries of each column are not zero."""

    @abstractmethod
    def subset(self, rows: Indices) -> Self: ...

    @abstractmethod
    def columns(self, entries: Indices) -> Self: ...

    @abstractmethod
    def shifted(self, means: Array) -> Self:
        """With `means` taken from the columns."""


class DenseDesign(Design):
    def __init__(self, columns: Array) -> None:
        self._columns = columns  # a row for each variable, so that products run along contiguous memory

    @property
    def by_column(self) -> Array:
        return self._columns

    @classmethod
    def of(cls, features: Array, intercept: bool) -> Self:
        columns = np.empty((features.shape[1] + intercept, len(features)))
        columns[: features.shape[1]] = features.T
        columns[features.shape[1] :] = 1.0
        return cls(columns)

    def times(self, x: Array) -> Array:
        product: Array = x.dot(self._columns)
        return product

    def transposed_times(self, weights: Array) -> Array:
        product: Array = self._columns.dot(weights)
        return product

    def absolute_sums(self, weights: Array) -> Array:
        return np.asarray(np.abs(self._columns).dot(np.abs(weights)))

    def gram(self, weights: Array) -> Array:
        product: Array = (self._columns * weights).dot(self._columns.T)
        return product

    def gram_diagonal(self, weights: Array) -> Array:
        return np.asarray(np.einsum("ij,ij,j->i", self._columns, self._columns, weights))

    def group_sums(self, weights: Array, groups: Indices) -> Array:
        return np.array([np.bincount(groups, column * weights) for column in self._columns], dtype=float)

    def filled(self) -> Array:
        return np.asarray(np.count_nonzero(self._columns, axis=1), dtype=float)

    def subset(self, rows: Indices) -> Self:
        return type(self)(self._columns[:, rows])

    def columns(self, entries: Indices) -> Self:
        return type(self)(self._columns[entries])

    def shifted(self, means: Array) -> Self:
        return type(self)(self._columns - means[:, None])
