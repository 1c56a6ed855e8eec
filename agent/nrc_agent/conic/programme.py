"""A part of the pooled problem. Its variables v are its private ones, followed by the shared ones x.

    minimise the sum of all parts' f(v),   where in each part  c(v) + s = 0  with s in its cones,
                                           and the sum of all parts' coupling terms is 0.

The *border* is what ties the parts together: x, followed by the multipliers y of the coupling constraints.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.conic.cones.product import Product


@dataclass(frozen=True)
class Matrices:
    """The derivatives by v. Each is a sparse array."""

    hessian: sparse.csr_array  # of the Lagrangian
    rows: sparse.csr_array  # of c
    coupling: sparse.csr_array  # of the coupling terms

    @cached_property
    def transposed(self) -> "Matrices":
        return Matrices(self.hessian, self.rows.T.tocsr(), self.coupling.T.tocsr())

    @cached_property
    def absolute(self) -> "Matrices":
        return Matrices(abs(self.hessian), abs(self.rows), abs(self.coupling))

    @cached_property
    def has_one_variable(self) -> NDArray[np.bool_]:
        """It says that of each row."""
        return np.asarray(np.diff(self.rows.indptr) == 1)

    def coupled(self, v: Array) -> Array:
        """Returns `coupling` times v. Most problems have none, and even an empty product takes SciPy some time."""
        return np.asarray(self.coupling @ v) if self.coupling.shape[0] else np.zeros(0)

    def constraint_force(self, z: Array, y: Array) -> Array:
        """The constraints' part of the Lagrangian's gradient."""
        of_rows = self.transposed.rows @ z
        return np.asarray(of_rows + self.transposed.coupling @ y if len(y) else of_rows)


class Linearisation(NamedTuple):
    """At one v."""

    value: float
    gradient: Array  # of f alone
    row_values: Array  # c
    coupling_values: Array
    matrices: Matrices
    row_sizes: Array | None = None  # of a cost on a table: the sum of its rows' absolute terms in the gradient

    @property
    def gradient_size(self) -> Array:
        return np.abs(self.gradient) if self.row_sizes is None else self.row_sizes

    def cost_forces(self, v: Array) -> Array:
        """The size of the terms in the gradient. Those of H v may have cancelled, and so they count too.

        For a table it must be a sum over the rows, which the Hessian's diagonal is, and its absolute value is not.
        """
        if self.row_sizes is None:
            return np.asarray(np.abs(self.gradient) + self.matrices.absolute.hessian @ np.abs(v))
        return np.asarray(self.row_sizes + self.matrices.hessian.diagonal() * np.abs(v))


class Tangents(NamedTuple):
    """Affine constraints, by their derivatives and their values at v = 0."""

    matrices: Matrices
    rows: Array
    couplings: Array
    row_terms: Array  # These are the sizes of the numbers from which `rows` were worked out.
    gradient: Array  # This is that of the cost at v = 0, if the cost is quadratic.


class Programme(ABC):
    is_quadratic = True  # f is, and the constraints are affine
    is_users_model = False  # It was compiled from a CVXPY problem.
    bounds_must_hold = False  # at every iterate, because a cost may not be defined beyond them
    reported: NDArray[np.bool_]  # for each private variable, whether it is the user's rather than an auxiliary

    def __init__(self, private: int, shared: int, cones: Product) -> None:
        self.private = private
        self.shared = shared
        self.cones = cones
        self.reported = np.zeros(private, dtype=bool)

    @abstractmethod
    def linearise(self, v: Array, z: Array) -> Linearisation:
        """`z` weighs the constraints' curvature. Raises NotFinite or OutsideDomain where v is outside the domain."""

    def tangents(self, v: Array) -> Tangents:
        """Works them out from the values at v."""
        at = self.linearise(v, np.zeros(self.cones.size))
        matrices = at.matrices
        rows = at.row_values - matrices.rows @ v
        row_terms = np.abs(at.row_values) + matrices.absolute.rows @ np.abs(v)
        couplings = at.coupling_values - matrices.coupling @ v
        return Tangents(matrices, rows, couplings, row_terms, at.gradient - matrices.hessian @ v)

    def names_of(self, rows: NDArray[np.bool_]) -> list[str]:
        """Of the constraints that those rows come from, for a message."""
        return []


class QuadraticProgramme(Programme):
    """f(v) = ½ vᵀ hessian v + gradient · v + value, and the constraints are affine."""

    def __init__(self, private: int, cones: Product, at_origin: Linearisation) -> None:
        super().__init__(private, len(at_origin.gradient) - private, cones)
        self.at_origin = at_origin

    def tangents(self, v: Array) -> Tangents:
        return super().tangents(np.zeros(len(v)))

    def linearise(self, v: Array, z: Array) -> Linearisation:
        origin = self.at_origin
        matrices = origin.matrices
        gradient = origin.gradient + matrices.hessian @ v
        return Linearisation(
            value=origin.value + float((origin.gradient + gradient) @ v) / 2,
            gradient=gradient,
            row_values=origin.row_values + matrices.rows @ v,
            coupling_values=origin.coupling_values + matrices.coupled(v),
            matrices=matrices,
            row_sizes=None if origin.row_sizes is None else origin.row_sizes + np.abs(matrices.hessian @ v),
        )


def zeros(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))
