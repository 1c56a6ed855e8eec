"""A front's share in the least squares from which the units follow. conic/equilibration.py has the fit.

Its unknowns are the logarithms of the front's units, and last that of the cost, which is left for the root's task.
"""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.equilibration import RIDGE, SETTLED_UNIT, equations_of_tables
from nrc_agent.conic.records import UnitsFit
from nrc_agent.elimination.conic.factor import by_lu
from nrc_agent.elimination.pivots import Pivots
from nrc_agent.elimination.places import Places


class FrontalFit:
    """The front's first `shared` entries are variables. `agents` have a share of any table."""

    def __init__(self, total: Array, places: Places, shared: int, agents: int) -> None:
        self._shared = shared
        self._places = places = places.with_entry(places.size)
        self._fit = fit = UnitsFit.from_total(total, places.size)
        own = places.eliminated
        derivatives = np.zeros_like(fit.derivatives)
        derivatives[:, own] = fit.derivatives[:, own]
        matrix, right = equations_of_tables(derivatives, agents)
        matrix += fit.matrix
        matrix[own, own] += RIDGE
        self._right = right + fit.right
        self._pivots = Pivots(matrix, places, by_lu)

    def reduced(self, last_logarithms: Array | None) -> UnitsFit:
        """Returns the term for the parent. It counts the own units that this fit would move from the last one's."""
        fit = self._fit
        own = self._places.eliminated
        separator = self._places.separator
        right, solution = self._pivots.reduced(self._right)
        unsettled = fit.unsettled
        if last_logarithms is not None:
            changes = self.logarithms(last_logarithms[separator]) - last_logarithms
            unsettled += float(np.sum(np.abs(changes) >= SETTLED_UNIT))
        variables = int(np.sum(own < self._shared))
        census = fit.census._replace(
            variables=fit.census.variables + variables, rows=fit.census.rows + len(own) - variables
        )
        return UnitsFit(
            census=census,
            disagreement=fit.disagreement - float(self._right[own] @ solution),
            unsettled=unsettled,
            right=right,
            derivatives=fit.derivatives[:, separator],
            matrix=self._pivots.complement(),
        )

    def logarithms(self, of_separator: Array) -> Array:
        return self._pivots.substituted(self._right, of_separator)
