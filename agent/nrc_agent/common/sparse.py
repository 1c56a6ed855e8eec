"""A matrix that is mostly zeros, as LIBSVM files hold. It needs no SciPy, so that it can be read and sent cheaply."""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array

Indices = NDArray[np.intp]


class SparseMatrix(Struct, frozen=True):
    """Its entries that are not zero, in order of their rows."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    values: Array

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, chosen: Indices) -> "SparseMatrix":
        """Those rows, in that order."""
        starts, ends = (np.searchsorted(self.rows, chosen, side) for side in ("left", "right"))
        counts = ends - starts
        entries = np.repeat(starts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        rows = np.repeat(np.arange(len(chosen)), counts)
        return SparseMatrix((len(chosen), self.shape[1]), rows, self.columns[entries], self.values[entries])

    def with_columns(self, sources: Indices) -> "SparseMatrix":
        """Column k of the result is column `sources[k]`, or zero where that is -1."""
        places = np.full(self.shape[1] + 1, -1)
        places[sources] = np.arange(len(sources))
        kept = places[self.columns] >= 0
        return SparseMatrix((len(self), len(sources)), self.rows[kept], places[self.columns[kept]], self.values[kept])

    def dense(self) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix


Matrix = Array | SparseMatrix


def stacked(parts: list[Any]) -> Matrix:
    """The rows of matrices of one kind and width."""
    if not isinstance(parts[0], SparseMatrix):
        return np.concatenate(parts)
    starts = np.cumsum([0, *map(len, parts)])
    return SparseMatrix(
        (int(starts[-1]), parts[0].shape[1]),
        np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )
