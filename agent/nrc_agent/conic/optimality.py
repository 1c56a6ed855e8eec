"""A part's share in the verification of a conic answer. It is all in the user's units, and knows no scaling."""

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.conic.programme import Programme
from nrc_agent.conic.records import Iterate, Residuals


class Optimality:
    """At the proposed private variables and multipliers, and that border. The solver's slacks are not used."""

    def __init__(self, programme: Programme, point: Iterate, border: Array) -> None:
        self._programme = programme
        self._z = point.z
        self._v = v = np.append(point.private, border[: programme.shared])
        y = border[programme.shared :]
        self._at = at = programme.linearise(v, point.z)
        sizes = at.matrices.absolute
        self._gradient = at.gradient + at.matrices.constraint_force(point.z, y)
        self._forces = (
            np.abs(at.gradient) + sizes.hessian @ np.abs(v) + sizes.constraint_force(np.abs(point.z), np.abs(y))
        )

    def residuals(self) -> Residuals:
        at = self._at
        private = self._programme.private
        sizes = np.abs(self._v)
        coupling = at.matrices.absolute.coupling
        by_cone = np.bincount(self._programme.cones.cone_of_row, self._z * at.row_values)
        return Residuals(
            value=at.value,
            cost_terms=float(np.abs(at.gradient) @ sizes),
            all_terms=float(self._forces @ sizes),
            gap=float(np.abs(by_cone).sum() + np.abs(self._gradient[:private]) @ sizes[:private]),
            size_square=float(np.square(sizes[:private][self._programme.reported]).sum()),
            border=np.append(self._gradient[private:], at.coupling_values),
            terms=np.append(self._forces[private:], coupling @ sizes + np.abs(at.coupling_values)),
            reach=np.append(np.zeros(self._programme.shared), coupling @ np.ones(len(sizes))),
        )

    def failures(self, share: float, least_size: float, least_force: float) -> Array:
        """The counts of rows that do not hold, and of multipliers and private variables that are not optimal.

        A residual may be that `share` of its terms. In them no variable counts as less than `least_size`.
        """
        at = self._at
        cones = self._programme.cones
        private = self._programme.private
        terms = at.matrices.absolute.rows @ (np.abs(self._v) + least_size) + np.abs(at.row_values)
        of_cone = np.bincount(cones.cone_of_row, terms)[cones.cone_of_row]
        holds = cones.violation(-at.row_values) <= share * of_cone
        multipliers_size = np.bincount(cones.cone_of_row, np.abs(self._z))[cones.cone_of_row]
        is_dual = cones.dual_violation(self._z) <= share * multipliers_size
        is_stationary = np.abs(self._gradient[:private]) <= share * self._forces[:private] + least_force
        return np.array([np.sum(~holds), np.sum(~is_dual) + np.sum(~is_stationary)], dtype=float)
