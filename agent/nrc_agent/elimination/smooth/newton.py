"""A front's part of a damped Newton step. tasks/newton/on_fronts.py has the method.

The step solves (H + D) s = -∇f, where D is diagonal, with damping |∇f| / max(|x|, 1) for each entry. So an entry with
no curvature moves by about 1 / damping of its size. D vanishes at the minimiser, which keeps the convergence quadratic
(Li, Fukushima, Qi and Yamashita, "Regularized Newton methods for convex minimization problems with singular
solutions").

An entry that the gradient presses against a bound stays there, and any other is put back on a bound that it crosses
(Bertsekas, "Projected Newton methods for optimization problems with simple constraints").
"""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.elimination.pivots import Pivots, fix
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.smooth.definite import DefiniteFactor
from nrc_agent.elimination.smooth.records import Evaluated, NewtonTerm

_FLAT = 1e-8  # A direction with no curvature gets this share of the diagonal's, so that rounding makes no long step.


class FrontalNewton:
    def __init__(self, at: Evaluated, places: Places, region: Region) -> None:
        assert at.total is not None
        self.at = at
        self._places = places
        self._summed = summed = NewtonTerm.from_total(at.total, places.size)
        own = places.eliminated
        self._sizes = np.maximum(np.abs(at.point[own]), 1.0)
        damping = at.damping * np.abs(summed.gradient[own]) / self._sizes
        hessian = summed.hessian.copy()
        hessian[own, own] += damping
        self._right = summed.reduction.copy()
        self._right[own] -= summed.gradient[own]
        is_pressed = np.where(summed.gradient > 0, at.point <= region.lower, at.point >= region.upper)
        is_fixed = (is_pressed & (summed.gradient != 0))[own]
        fix(hessian, self._right, own[is_fixed])
        self._factor = DefiniteFactor(np.where(is_fixed, 1.0, np.abs(summed.diagonal[own]) + damping), _FLAT)
        self._pivots = Pivots(hessian, places, self._factor)

    @property
    def is_definite(self) -> bool:
        return self._factor.is_definite

    def slope_along(self, step: Array) -> float:
        own = self._places.eliminated
        return float(self._summed.gradient[own] @ step[own])

    def reduced(self, last_step: Array, first_slope: float) -> NewtonTerm:
        summed = self._summed
        sums = summed.sums
        own = self._places.eliminated
        separator = self._places.separator
        reduction, solution = self._pivots.reduced(self._right)
        sums = sums._replace(
            first_slope=sums.first_slope + first_slope,
            slope=sums.slope + self.slope_along(last_step),
            decrement=sums.decrement + float(self._right[own] @ solution),
            singular=sums.singular + (not self.is_definite),
            size_square=sums.size_square + _square(self.at.point[own]),
            step_square=sums.step_square + _square(last_step[own]),
        )
        complement = self._pivots.complement()
        return NewtonTerm(sums, summed.gradient[separator], summed.diagonal[separator], reduction, complement)

    def step(self, of_separator: Array) -> Array:
        return self._pivots.substituted(self._right, of_separator)

    def relative_square(self, step: Array) -> float:
        """Returns the sum of the squares of the own entries' steps, each over its size, or over 1 if that is larger."""
        return _square(step[self._places.eliminated] / self._sizes)


def _square(vector: Array) -> float:
    return float(vector @ vector)
