"""A dense design with very many rows. It never copies the table: it forms the intercept's column and centres the others
a block of rows at a time, while that block is in the processor's cache."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.rows.design import Design

_LEAST_ROWS = 20_000
_BLOCK_ROWS = 4_200


def is_tall(features: Array) -> bool:
    return len(features) >= _LEAST_ROWS and features.shape[1] > 0


class TallDesign(Design):
    def __init__(self, columns: Array, ones: bool, means: Array | None = None) -> None:
        self._columns, self._ones, self._means = columns, ones, means  # a row of `columns` for each feature
        self._features = len(columns)
        self._last_times = (b"", np.zeros(0))  # a value, a gradient and a Hessian are often asked at one point

    @classmethod
    def of(cls, features: Array, intercept: bool) -> Self:
        by_column = features.strides[0] == features.itemsize
        return cls(features.T if by_column else np.ascontiguousarray(features.T), intercept)

    def _blocks(self, factors: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Which rows, and their entries by column, each row times its factor. A block lasts until the next."""
        buffer = np.empty((self._features + self._ones, _BLOCK_ROWS))
        for start in range(0, self._columns.shape[1], _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            entries = self._columns[:, rows]
            factor = 1.0 if factors is None else factors[rows]
            block = buffer[:, : entries.shape[1]]
            block[self._features :], features = factor, block[: self._features]
            if self._means is not None:
                entries = np.subtract(entries, self._means[:, None], out=features)
            if self._means is None or factors is not None:
                np.multiply(entries, factor, out=features)
            yield rows, block

    def times(self, x: Array) -> Array:
        if x.tobytes() != self._last_times[0]:
            if self._means is None:
                product = x[: self._features] @ self._columns + x[self._features :].sum()
            else:
                product = np.concatenate([np.zeros(0), *(x @ block for _, block in self._blocks())])
            self._last_times = x.tobytes(), product
        return self._last_times[1].copy()

    def transposed_times(self, weights: Array) -> Array:
        if self._means is None:
            return np.append(self._columns @ weights, [weights.sum()] if self._ones else [])
        return np.asarray(sum((block @ weights[rows] for rows, block in self._blocks()), self._zeros()))

    def absolute_sums(self, weights: Array) -> Array:
        sizes = np.abs(weights)
        return np.asarray(
            sum((np.abs(block, out=block) @ sizes[rows] for rows, block in self._blocks()), self._zeros())
        )

    def gram(self, weights: Array) -> Array:
        if (weights >= 0).all():  # a matrix times its own transpose takes half the work
            products = (block @ block.T for _, block in self._blocks(np.sqrt(weights)))
        else:
            products = ((block * weights[rows]) @ block.T for rows, block in self._blocks())
        return np.asarray(sum(products, np.diag(self._zeros())))

    def gram_diagonal(self, weights: Array) -> Array:
        return np.asarray(sum((np.square(block) @ weights[rows] for rows, block in self._blocks()), self._zeros()))

    def group_sums(self, weights: Array, groups: Indices) -> Array:
        means = np.zeros(self._features) if self._means is None else self._means
        sums = [
            np.bincount(groups, (column - mean) * weights) for column, mean in zip(self._columns, means, strict=True)
        ]
        return np.array([*sums, np.bincount(groups, weights)] if self._ones else sums, dtype=float)

    def filled(self) -> Array:
        counts = ([np.count_nonzero(column) for column in block != 0] for _, block in self._blocks())
        return np.asarray(sum(counts, self._zeros()))

    def subset(self, rows: Indices) -> Self:
        return type(self)(self._columns[:, rows], self._ones, self._means)

    def columns(self, entries: Indices) -> Self:
        chosen = np.empty((len(entries), self._columns.shape[1]))
        for rows, block in self._blocks():
            chosen[:, rows] = block[entries]
        return type(self)(chosen, ones=False)

    def shifted(self, means: Array) -> Self:
        shift = means[: self._features]
        return type(self)(self._columns, self._ones, shift if self._means is None else self._means + shift)

    def _zeros(self) -> Array:
        return np.zeros(self._features + self._ones)
