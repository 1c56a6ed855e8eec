"""Eliminates a part of a front's symmetric matrix. With E for the entries to eliminate and S for the separator:

    [ pivots   edge   ] [ E ]   [ right at E ]
    [ edgeᵀ    corner ] [ S ] = [ right at S ]

The parent gets the Schur complement, corner - edgeᵀ pivots⁻¹ edge, and the right side that goes with it.
"""

from collections.abc import Callable

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.elimination.places import Places

Solve = Callable[[Array], Array]  # It solves with the pivots, for a vector or for each column of a matrix.


def fix(matrix: Array, right: Array, places: Indices) -> None:
    """Changes a system so that its solution is 0 at those places, which are about to be eliminated."""
    right[places] = matrix[places] = matrix[:, places] = 0.0
    matrix[places, places] = 1.0


class Pivots:
    """`factor` takes the block of the pivots, and returns a function that solves with it.

    A right side has the entries along its first axis.
    """

    def __init__(self, matrix: Array, places: Places, factor: Callable[[Array], Solve]) -> None:
        self._matrix = matrix
        self._places = places
        rows = matrix[places.eliminated]
        self._edge = rows[:, places.separator]
        self.solve: Solve = factor(rows[:, places.eliminated]) if len(rows) else np.zeros_like

    def complement(self) -> Array:
        separator = self._places.separator
        if not len(separator):
            return np.zeros((0, 0))
        product = self._edge.T @ self.solve(self._edge)
        return np.asarray(self._matrix[separator][:, separator] - (product + product.T) / 2)

    def reduced(self, right: Array) -> tuple[Array, Array]:
        """Returns the separator's right side, and pivots⁻¹ times the right side at E."""
        solution = self.solve(right[self._places.eliminated])
        return right[self._places.separator] - self._edge.T @ solution, solution

    def substituted(self, right: Array, of_separator: Array) -> Array:
        """Returns the solution for the whole front, given that for the separator."""
        own = self.solve(right[self._places.eliminated] - self._edge @ of_separator)
        return self._places.joined(of_separator.T, own.T).T
