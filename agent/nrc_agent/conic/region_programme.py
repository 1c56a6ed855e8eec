"""A front's own part: the constraints and the L1 penalty that all agents know, and the coupling inequalities' slacks.

A penalised entry has a private variable t, with -t ≤ x ≤ t and the cost l1 t. A coupling inequality becomes an equality
by a private variable that is not negative.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.cones.zero import Zero
from nrc_agent.conic.programme import Linearisation, Matrices, QuadraticProgramme, zeros


class RegionProgramme(QuadraticProgramme):
    """`lower` and `upper` have the ends of x's entries, and then those of the `rows`."""

    bounds_must_hold = True

    def __init__(self, l1: Array, rows: Array, lower: Array, upper: Array, is_inequality: NDArray[np.bool_]) -> None:
        n = len(l1)
        penalised = np.flatnonzero(l1)
        slacks = np.flatnonzero(is_inequality)
        private = len(penalised) + len(slacks)
        unit_rows = sparse.eye_array(private + n, format="csr")
        t = unit_rows[: len(penalised)]
        slack = unit_rows[len(penalised) : private]
        x = unit_rows[private:]

        equal = np.flatnonzero(lower == upper)
        above = np.flatnonzero((upper < np.inf) & (lower < upper))
        below = np.flatnonzero((lower > -np.inf) & (lower < upper))
        self._places = np.concatenate((equal, above, below))
        self._signs = np.append(np.ones(len(equal) + len(above)), -np.ones(len(below)))
        self._row_count = len(rows)
        limited = sparse.vstack((x, sparse.csr_array(rows) @ x), format="csr")
        parts = (limited[equal], limited[above], -limited[below], x[penalised] - t, -x[penalised] - t, -slack)
        matrix = sparse.csr_array(sparse.vstack(parts))
        ends = np.concatenate((upper[equal], upper[above], -lower[below], np.zeros(len(penalised) + private)))

        coupling = sparse.csr_array(
            (np.ones(len(slacks)), (slacks, len(penalised) + np.arange(len(slacks)))),
            shape=(len(is_inequality), private + n),
        )
        at_origin = Linearisation(
            value=0.0,
            gradient=np.append(l1[penalised], np.zeros(len(slacks) + n)),
            row_values=-ends,
            coupling_values=np.zeros(len(is_inequality)),
            matrices=Matrices(zeros(private + n, private + n), matrix, coupling),
        )
        super().__init__(private, Product([Zero(len(equal)), Nonnegative(len(ends) - len(equal))]), at_origin)

    def row_multipliers(self, z: Array) -> Array:
        """One for each of the `rows`: positive at its upper end, and negative at its lower."""
        signed = self._signs * z[: len(self._signs)]
        return np.bincount(self._places, signed, self.shared + self._row_count)[self.shared :].astype(float)
