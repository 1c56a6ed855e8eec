"""How far a point is from an answer, and from a certificate that there is none. Every number here is scaled."""

from math import sqrt

import numpy as np

from nrc_agent.common.arrays import TINY
from nrc_agent.conic.records import Census, Reduced

# Where the cost is flat at the answer the forces vanish with their residual, so they count as at least this.
_LEAST_FORCE = 1e-4
_ABOVE_ROUNDING = 1e-12  # A violation below this share of its terms may be rounding.


class Measures:
    def __init__(self, census: Census, reduced: Reduced) -> None:
        self.norms = norms = reduced.norms
        self.is_finite = bool(np.isfinite(norms).all() and np.isfinite(reduced.products).all())
        variables = sqrt(max(census.variables, 1))
        rows = sqrt(max(census.rows, 1))
        self.variables_norm = sqrt(norms.variables)
        self.multipliers_norm = sqrt(norms.multipliers)
        self.shared_norm = sqrt(norms.shared)  # This one is in the user's units.
        # The units come from the start. These say what has become of them, so that no scale is frozen there.
        self.size = max(self.variables_norm / variables, 1.0)
        self.force = max(sqrt(norms.forces) / variables, _LEAST_FORCE)

        self.primal = sqrt(norms.primal) / rows / self.size
        self.absolute_primal = sqrt(norms.absolute_primal)
        self.dual = sqrt(norms.dual) / variables / self.force
        self.gap = abs(norms.complementarity) / max(census.degree, 1) / (self.size * self.force)

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)

    @property
    def infeasible_radius(self) -> float:
        """Within this distance of the origin, a weighted sum of the constraints is violated everywhere."""
        norms = self.norms
        is_above_rounding = norms.weighted_violation > _ABOVE_ROUNDING * self.multipliers_norm
        return norms.weighted_violation / max(sqrt(norms.constraint_force), TINY) if is_above_rounding else 0.0

    @property
    def unbounded_radius(self) -> float:
        """v has grown this large, along a direction in which the constraints hold and the cost falls in a line."""
        return min(self.size, -self.norms.linear_value / max(sqrt(self.norms.recession), TINY))
