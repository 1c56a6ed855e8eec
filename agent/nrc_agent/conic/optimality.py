"""A part's share in the verification of a conic answer. It is all in the user's units, and knows no scaling."""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.programme import Programme
from nrc_agent.conic.records import Allowances, Iterate, Residuals


class Optimality:
    """It checks the proposed private variables and multipliers at that border. The solver's slacks are not used."""

    def __init__(self, programme: Programme, point: Iterate, border: Array) -> None:
        self._programme = programme
        self._z = point.z
        self._v = v = np.append(point.private, border[: programme.shared])
        y = border[programme.shared :]
        self._at = at = programme.linearise(v, point.z)
        sizes = at.matrices.absolute
        self._gradient = at.gradient + at.matrices.constraint_force(point.z, y)
        self._forces = at.cost_forces(v) + sizes.constraint_force(np.abs(point.z), np.abs(y))

    def residuals(self) -> Residuals:
        at = self._at
        private = self._programme.private
        sizes = np.abs(self._v)
        coupling = at.matrices.absolute.coupling
        by_cone = np.bincount(self._programme.cones.cone_of_row, self._z * at.row_values)
        return Residuals(
            value=at.value,
            cost_terms=float(at.gradient_size @ sizes),
            all_terms=float(self._forces @ sizes),
            gap=float(np.abs(by_cone).sum() + np.abs(self._gradient[:private]) @ sizes[:private]),
            size_square=float(np.square(sizes[:private][self._programme.reported]).sum()),
            border=np.append(self._gradient[private:], at.coupling_values),
            terms=np.append(self._forces[private:], coupling @ sizes + np.abs(at.coupling_values)),
            reach=np.append(np.zeros(self._programme.shared), coupling @ np.ones(len(sizes))),
        )

    def failures(self, allowed: Allowances) -> Array:
        """Returns the count of rows that do not hold, and that of multipliers and variables that are not optimal."""
        at = self._at
        cones = self._programme.cones
        terms = at.matrices.absolute.rows @ (np.abs(self._v) + allowed.least_size) + np.abs(at.row_values)
        holds = np.abs(cones.clipped(-at.row_values) + at.row_values) <= allowed.share * self._of_each_cone(terms)
        is_dual = np.abs(cones.dual_clipped(self._z) - self._z) <= allowed.share * self._of_each_cone(np.abs(self._z))
        # A force is harmless if it could not change the cost by the allowed gap, over all the way that is in sight.
        residuals = np.abs(self._gradient)
        is_harmless = residuals * np.minimum(self._reaches(allowed.border_terms), allowed.size) <= allowed.gap
        is_stationary = (is_harmless | (residuals <= allowed.share * self._forces))[: self._programme.private]
        return np.array([np.sum(~holds), np.sum(~is_dual) + np.sum(~is_stationary)], dtype=float)

    def _of_each_cone(self, by_row: Array) -> Array:
        cone_of_row = self._programme.cones.cone_of_row
        return np.asarray(np.bincount(cone_of_row, by_row)[cone_of_row], dtype=float)

    def _reaches(self, border_terms: Array) -> Array:
        """How far each variable must move to outweigh the other terms of all its rows, which is in its own units.

        Such a variable may be one that nothing pushes, whose forces all vanish. One with a cost has forces to go by.
        """
        at = self._at
        sizes = at.matrices.absolute
        row_terms = self._of_each_cone(sizes.rows @ np.abs(self._v) + np.abs(at.row_values))
        reaches = np.abs(self._v)
        for matrix, terms in ((sizes.rows, row_terms), (sizes.coupling, border_terms[self._programme.shared :])):
            entries = matrix.tocoo()
            np.fmax.at(reaches, entries.col, terms[entries.row] / entries.data)
        has_linear_cost = at.gradient != at.matrices.hessian @ self._v
        return np.where(has_linear_cost, np.inf, reaches)
