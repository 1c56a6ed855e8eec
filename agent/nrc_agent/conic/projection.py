"""One part's share in cleaning a ray, so that it can pass the check in certificate.py.

In an interior point, an entry that should be 0 is only small, and so its equations fail. A step of the cleaning
projects the ray u onto M u = 0, with the least change relative to each entry. With B for M diag |u|, once each row is
divided by its terms, the relative changes e solve

    [ I   Bᵀ ] [ e ]   [     0     ]
    [ B   -δ ] [ λ ] = [ -residual ]

The entries of the true ray hardly change. The others lose much of their size, and are then set to 0.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array, pack
from nrc_agent.conic.bordered import BorderedSystem
from nrc_agent.conic.certificate import Conditions
from nrc_agent.conic.cones.base import Entries, diagonal_entries, joined
from nrc_agent.conic.records import RAY_REGULARISATION, Ray, Units, moved_ray


class Projection:
    def __init__(self, conditions: Conditions, ray: Ray, units: Units) -> None:
        self._conditions = conditions
        self._ray = ray
        self._scales = units.border / units.cost
        self._units = units

    def term(self) -> Array:
        """Returns the check of the ray as it is, and the reduced system for the next step."""
        check = self._conditions.check(self._ray.own, self._ray.border, self._units)
        system, corner, right = self._system
        reduced_right = -(system.edge.T @ system.solve(right))
        return np.concatenate((check.as_term(), reduced_right, pack(corner - system.eliminated())))

    def stepped(self, solution: Array, border: Array, floor: float) -> Ray:
        """Returns the next ray, given the solution for the border, and the border that follows from it."""
        system, _, right = self._system
        own = self._ray.own
        changes = system.solve(right - system.edge @ solution)[: len(own)]
        moved = moved_ray(own, changes, floor * self._conditions.own_units(self._units))
        return Ray(self._ray.claim, self._conditions.clipped(moved), border, self._ray.interior)

    @cached_property
    def _system(self) -> tuple[BorderedSystem, Array, Array]:
        """The inner unknowns are the own e, the auxiliaries of the cones' curvature, and the own λ."""
        conditions = self._conditions
        own = self._ray.own
        whole = conditions.whole(own, self._ray.border)
        count = conditions.own_equations
        terms = (abs(conditions.matrix) @ np.abs(whole))[:count]
        own_scales = np.divide(1.0, terms, out=np.zeros(count), where=terms > 0)
        row_scales = np.append(own_scales, self._scales[~conditions.is_unknown])

        parts = [diagonal_entries(np.ones(len(own)))]
        first_equation = len(own)
        if curvature := conditions.curvature(self._ray.interior):
            first_equation += conditions.cones.auxiliaries
            sizes = np.append(np.abs(own), np.ones(conditions.cones.auxiliaries))
            parts.append(curvature._replace(values=curvature.values * sizes[curvature.rows] * sizes[curvature.columns]))
        inner = first_equation + count
        unknowns = np.append(np.arange(len(own)), inner + np.flatnonzero(conditions.is_unknown))
        equations = np.append(np.arange(first_equation, inner), inner + np.flatnonzero(~conditions.is_unknown))
        entries = conditions.matrix.tocoo()
        values = entries.data * row_scales[entries.row] * np.abs(whole[entries.col])
        parts.append(Entries(unknowns[entries.col], equations[entries.row], values))
        parts.append(Entries(equations[:count], equations[:count], np.full(count, -RAY_REGULARISATION)))

        upper = joined(parts)
        size = inner + len(self._scales)
        halves = np.where(upper.rows == upper.columns, 0.5, 1.0) * upper.values
        one_half = sparse.csc_array((halves, (upper.rows, upper.columns)), shape=(size, size))
        matrix = sparse.csc_array(one_half + one_half.T)
        right = np.append(np.zeros(first_equation), -own_scales * (conditions.matrix @ whole)[:count])
        return BorderedSystem(matrix[:inner, :inner], matrix[:inner, inner:]), matrix[inner:, inner:].toarray(), right
