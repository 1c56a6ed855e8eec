"""A part of the *phase I* problem, which asks how nearly the constraints can hold.

    minimise t,   where in each part  c(v) - t e + s = 0  with s in its cones,   and t ≥ 0

Here e is a point inside the cones, in the rows' units. An equality becomes two inequalities. t is one more shared
variable, after x. See Boyd and Vandenberghe, "Convex Optimization", section 11.4.

If the least t is 0, its v is a feasible point. If not, its multipliers are a certificate of infeasibility. They are 0
for every row that is not in the deepest clash (Gleeson and Ryan, "Identifying minimally infeasible subsystems of
inequalities").
"""

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import irregular
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.programme import Linearisation, Matrices, Programme, QuadraticProgramme, Tangents, zeros
from nrc_agent.conic.records import ROOTS_DRAW, Iterate, Units


class Relaxation(QuadraticProgramme):
    """`draw` gives each part's e another length, so that two parts with the same constraint do not tie."""

    def __init__(self, original: Programme, tangents: Tangents, units: Units, draw: int) -> None:
        cones = original.cones
        is_root = draw == ROOTS_DRAW  # Its part has the cost, and the row for t ≥ 0, which comes last.
        equalities = np.flatnonzero(cones.is_equality)
        others = np.flatnonzero(~cones.is_equality)
        self._rows = np.concatenate((equalities, equalities, others))
        self._signs = np.repeat([1.0, -1.0, 1.0], [len(equalities), len(equalities), len(others)])
        self._original = original
        inside = np.where(cones.is_equality, units.rows, cones.central_pair(units.rows)[0])
        self._e = inside[self._rows] * abs(irregular(1, draw)[0])

        signed_rows = sparse.diags_array(self._signs) @ tangents.matrices.rows[self._rows]
        rows = sparse.hstack((signed_rows, sparse.csr_array(-self._e[:, None])))
        size = rows.shape[1]
        of_t = np.eye(1, size, size - 1)
        rows = sparse.csr_array(sparse.vstack((rows, sparse.csr_array(-of_t[: int(is_root)]))))
        coupling = sparse.csr_array(sparse.hstack((tangents.matrices.coupling, zeros(len(tangents.couplings), 1))))
        at_origin = Linearisation(
            value=0.0,
            gradient=of_t[0] * is_root,
            row_values=np.append(self._signs * tangents.rows[self._rows], np.zeros(int(is_root))),
            coupling_values=tangents.couplings,
            matrices=Matrices(zeros(size, size), rows, coupling),
        )
        kept = [cone for cone in cones.factors if cone.degree]
        relaxed = Product([Nonnegative(2 * len(equalities)), *kept, Nonnegative(int(is_root))])
        super().__init__(original.private, relaxed, at_origin)

    def original_point(self, point: Iterate) -> Iterate:
        """Returns the same point for the original problem."""
        cones = self._original.cones
        count = len(self._rows)
        s = np.bincount(self._rows, point.s[:count], cones.size) * ~cones.is_equality
        z = np.bincount(self._rows, self._signs * point.z[:count], cones.size)
        return Iterate(point.private, s.astype(float), z.astype(float), np.delete(point.border, self._original.shared))

    def weight(self, point: Iterate) -> float:
        """Returns z · e. At the answer the parts' weights add up to 1, unless t is 0."""
        return float(point.z[: len(self._e)] @ self._e)
