"""A front's share in the verification of a conic answer, in the user's units. conic/optimality.py has a part's."""

import numpy as np

from nrc_agent.common.arrays import TINY, Array
from nrc_agent.conic.records import LOOSER, Allowances, Residuals
from nrc_agent.elimination.places import Places


class FrontalOptimality:
    """It judges the entries of the `border` that are complete here. The first `shared` of the front are variables."""

    def __init__(self, total: Array, border: Array, places: Places, shared: int) -> None:
        self._residuals = Residuals.from_total(total)
        self._border = border
        self._places = places
        own = places.eliminated
        self._variables = own[own < shared]
        self._prices = own[own >= shared]

    def reduced(self) -> Residuals:
        summed = self._residuals
        own = self._places.eliminated
        separator = self._places.separator
        return summed._replace(
            gap=summed.gap + float(np.abs(summed.border[own]) @ np.abs(self._border[own])),
            size_square=summed.size_square + float(np.square(self._border[self._variables]).sum()),
            border=summed.border[separator],
            terms=summed.terms[separator],
            reach=summed.reach[separator],
        )

    def excesses(self, allowed: Allowances, units: Array, cost_unit: float) -> tuple[Array, Array]:
        """Returns the factor by which each residual exceeds what is allowed: of the couplings, and of the variables."""
        summed = self._residuals
        prices = self._prices
        variables = self._variables
        least_terms = np.minimum(allowed.least_size * summed.reach[prices], cost_unit / units[prices])
        of_couplings = allowed.share * (summed.terms[prices] + least_terms)
        least_forces = allowed.least_forces(self._border[variables], units[variables], cost_unit)
        of_variables = allowed.share * summed.terms[variables] + least_forces
        sizes = np.abs(summed.border)
        return sizes[prices] / (of_couplings + TINY), sizes[variables] / (of_variables + TINY)

    def failures(self, allowed: Allowances, units: Array, cost_unit: float) -> Array:
        """Returns how many couplings do not hold at each of LOOSER, and then how many variables are not stationary."""
        both = self.excesses(allowed, units, cost_unit)
        return np.concatenate([(~(excess <= LOOSER[:, None])).sum(axis=1, dtype=float) for excess in both])
