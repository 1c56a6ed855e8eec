"""How far a point is from an answer, and from a certificate that there is none. Every number here is scaled."""

from math import sqrt

import numpy as np

from nrc_agent.common.arrays import TINY, Array, norm
from nrc_agent.conic.records import Reduced
from nrc_agent.tasks.interior_point.parts import Layout

# Where the cost is flat at the answer the forces vanish with their residual, so they count as at least this.
_LEAST_FORCE = 1e-4
_ABOVE_ROUNDING = 1e-12  # A violation below this share of its terms may be rounding.


class Measures:
    def __init__(self, layout: Layout, reduced: Reduced, border: Array) -> None:
        norms = reduced.norms
        shared = layout.shared
        scaled = border / layout.units
        self._reduced = reduced
        self.is_finite = all(np.isfinite(part).all() for part in reduced)
        self.variables_norm = _joint_norm(norms.variables, scaled[:shared])
        self.multipliers_norm = _joint_norm(norms.multipliers, scaled[shared:])
        # The units come from the start. These say what has become of them, so that no scale is frozen there.
        self.size = max(self.variables_norm / sqrt(layout.variables), 1.0)
        self.force = max(_joint_norm(norms.forces, reduced.forces[:shared]) / sqrt(layout.variables), _LEAST_FORCE)

        self.primal = _joint_norm(norms.primal, reduced.residual[shared:]) / sqrt(layout.rows) / self.size
        self.absolute_primal = _joint_norm(norms.absolute_primal, reduced.residual[shared:])
        self.dual = _joint_norm(norms.dual, reduced.residual[:shared]) / sqrt(layout.variables) / self.force
        self.gap = abs(norms.complementarity) / max(layout.census.degree, 1) / (self.size * self.force)

    @property
    def error(self) -> float:
        return max(self.primal, self.dual, self.gap)

    @property
    def infeasible_radius(self) -> float:
        """Within this distance of the origin, a weighted sum of the constraints is violated everywhere."""
        norms = self._reduced.norms
        slope = _joint_norm(norms.constraint_force, self._reduced.constraint_force)
        is_above_rounding = norms.weighted_violation > _ABOVE_ROUNDING * self.multipliers_norm
        return norms.weighted_violation / max(slope, TINY) if is_above_rounding else 0.0

    @property
    def unbounded_radius(self) -> float:
        """v has grown this large, along a direction in which the constraints hold and the cost falls in a line."""
        norms = self._reduced.norms
        off = _joint_norm(norms.recession, self._reduced.recession)
        return min(self.size, -norms.linear_value / max(off, TINY))


def _joint_norm(private_square: float, on_border: Array) -> float:
    return float(np.hypot(sqrt(private_square), norm(on_border)))
