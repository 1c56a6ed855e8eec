"""A part's share in the verification of a conic answer. It is in the user's units.

A residual is judged against the terms that it is the sum of. Where those all vanish, as in a row whose variables are
all 0, it is judged against a floor. Each floor is the lower of two: one from the size of the user's variables, and one
from the units that the data suggest. So neither a large variable elsewhere nor a poor unit can loosen the check.
"""

import numpy as np

from nrc_agent.common.arrays import TINY, Array
from nrc_agent.conic.programme import Programme
from nrc_agent.conic.records import LOOSER, Allowances, Iterate, Residuals, Units


class Optimality:
    """It checks the proposed private variables and multipliers at that border."""

    def __init__(self, programme: Programme, point: Iterate, border: Array, units: Units) -> None:
        self._programme = programme
        self._units = units
        cones = programme.cones
        self._z = z = cones.dual_clipped(point.z)
        self._v = v = np.append(point.private, border[: programme.shared])
        y = border[programme.shared :]
        self._at = at = programme.linearise(v, z)
        sizes = at.matrices.absolute
        self._gradient = at.gradient + at.matrices.constraint_force(z, y)
        self._forces = at.cost_forces(v) + sizes.constraint_force(np.abs(z), np.abs(y))
        self._row_terms = sizes.rows @ np.abs(v) + np.abs(at.row_values)
        self._slack = self._nearest(cones.clipped(-at.row_values), cones.clipped(point.s))
        self._violations = np.abs(self._slack + at.row_values)

    def _nearest(self, first: Array, second: Array) -> Array:
        """Returns, for each cone, that one of two points in it which is nearer to what the rows give."""
        if self._programme.cones.is_polyhedral:  # The first is then the projection, and so none is nearer.
            return first
        scales = self._row_terms + self._programme.cones.spread(self._row_terms + np.abs(second)) + TINY
        misses = [self._of_each_cone(np.abs(one + self._at.row_values) / scales) for one in (first, second)]
        return np.where(misses[0] <= misses[1], first, second)

    def residuals(self) -> Residuals:
        """The gap counts what a violation is worth at its multiplier, so that none can buy a lower cost unseen."""
        at = self._at
        private = self._programme.private
        sizes = np.abs(self._v)
        absolute = at.matrices.absolute
        complementarity = np.abs(np.bincount(self._programme.cones.cone_of_row, self._z * self._slack)).sum()
        worth = np.abs(self._z) @ self._violations + np.abs(self._gradient[:private]) @ sizes[:private]
        return Residuals(
            value=at.value,
            cost_terms=float(at.cost_forces(self._v) @ sizes),
            gap=float(complementarity + worth),
            size_square=float(np.square(sizes[:private][self._programme.reported]).sum()),
            border=np.append(self._gradient[private:], at.coupling_values),
            terms=np.append(self._forces[private:], absolute.coupled(sizes) + np.abs(at.coupling_values)),
            reach=np.append(np.zeros(self._programme.shared), absolute.coupled(np.ones(len(sizes)))),
        )

    def failures(self, allowed: Allowances) -> Array:
        """Returns how many rows do not hold at each of LOOSER, and then how many variables are not stationary."""
        units = self._units
        private = self._programme.private
        coefficients = self._at.matrices.absolute.rows @ np.ones(len(self._v))
        terms = self._row_terms + np.minimum(allowed.least_size * coefficients, units.rows)
        allowed_violations = allowed.share * (terms + self._programme.cones.spread(terms))
        least_forces = allowed.least_forces(self._v[:private], units.private, units.cost)
        allowed_forces = allowed.share * self._forces[:private] + least_forces
        pairs = ((self._violations, allowed_violations), (np.abs(self._gradient[:private]), allowed_forces))
        return np.concatenate([(~(found <= LOOSER[:, None] * most)).sum(axis=1, dtype=float) for found, most in pairs])

    def _of_each_cone(self, by_row: Array) -> Array:
        cone_of_row = self._programme.cones.cone_of_row
        return np.asarray(np.bincount(cone_of_row, by_row)[cone_of_row], dtype=float)
