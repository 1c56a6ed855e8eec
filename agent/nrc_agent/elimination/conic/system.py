"""A front's part of the Newton system, which is the sum of the Schur complements below it. Every number is scaled.

A multiplier that is eliminated before the variables in its constraint has little more than δ for its pivot. That is as
for an equality on shared variables in a block (conic/records.py), and the same δ bounds what it costs in accuracy.
"""

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, irregular
from nrc_agent.conic.records import PROBE, Mix, Norms, Prediction, Reduced
from nrc_agent.elimination.conic.factor import by_lu
from nrc_agent.elimination.conic.records import Assembled
from nrc_agent.elimination.pivots import Pivots
from nrc_agent.elimination.places import Places

_ROUNDINGS_ON_THE_DIAGONAL = 8  # A large entry would swallow the regularisation, so it gets this many roundings too.


class FrontalSystem:
    """It is factored once for all directions. The first `shared` entries are variables, and `draw` seeds the probe."""

    def __init__(self, at: Assembled, places: Places, shared: int, units: Array, draw: int) -> None:
        assert at.total is not None
        self.at = at
        self._places = places
        self._units = units
        self._summed = summed = Reduced.from_total(at.total, places.size)
        own = places.eliminated
        self._variables = variables = own[own < shared]
        self._prices = prices = own[own >= shared]

        sizes = np.abs(at.border / units)
        of_variables = at.regularisation.of_variables(sizes[variables], summed.forces[variables])
        shifts = _ROUNDINGS_ON_THE_DIAGONAL * ROUNDING * np.abs(summed.complement.diagonal())
        shifts[variables] += of_variables
        shifts[prices] += at.regularisation.of_rows(summed.forces[prices], sizes[prices])
        shifts[shared:] *= -1
        self._pivots = Pivots(summed.complement + np.diag(shifts), places, by_lu)

        self._right_sides = summed.right_sides.copy()
        self._right_sides[variables, PROBE] += irregular(len(variables), draw) * np.sqrt(of_variables)

    def reduced(self) -> Reduced:
        summed = self._summed
        separator = self._places.separator
        right_sides, solutions = self._pivots.reduced(self._right_sides)
        return Reduced(
            norms=self._norms(),
            products=summed.products + self._right_sides[self._places.eliminated].T @ solutions,
            residual=summed.residual[separator],
            forces=summed.forces[separator],
            constraint_force=summed.constraint_force[separator],
            recession=summed.recession[separator],
            right_sides=right_sides,
            complement=self._pivots.complement(),
        )

    def _norms(self) -> Norms:
        """Returns the sums of squares, with those of the entries that are eliminated here."""
        summed = self._summed
        norms = summed.norms
        own = self._places.eliminated
        scaled = self.at.border / self._units
        of_couplings = _square(summed.residual[self._prices])
        return norms._replace(
            primal=norms.primal + of_couplings,
            absolute_primal=norms.absolute_primal + of_couplings,
            dual=norms.dual + _square(summed.residual[self._variables]),
            variables=norms.variables + _square(scaled[self._variables]),
            multipliers=norms.multipliers + _square(scaled[self._prices]),
            forces=norms.forces + _square(summed.forces[self._variables]),
            constraint_force=norms.constraint_force + _square(summed.constraint_force[own]),
            recession=norms.recession + _square(summed.recession[own]),
            shared=norms.shared + _square(self.at.border[self._variables]),
        )

    def step(self, mix: Mix, corrector: Array | None, of_separator: Array) -> Array:
        right = self._right_sides @ mix.weights
        if mix.corrector:
            assert corrector is not None
            right += mix.corrector * corrector
        return self._pivots.substituted(right, of_separator)

    def reduced_prediction(self, summed: Prediction, step: Array) -> Prediction:
        corrector, solution = self._pivots.reduced(summed.corrector)
        return summed._replace(
            step_square=summed.step_square + _square((step * self._units)[self._variables]),
            size_square=summed.size_square + _square(self.at.border[self._variables]),
            products=summed.products + solution @ self._right_sides[self._places.eliminated],
            corrector=corrector,
        )


def _square(vector: Array) -> float:
    return float(vector @ vector)
