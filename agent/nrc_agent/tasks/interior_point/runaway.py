"""What to make of iterates that run away, as they do where a problem has no answer.

A point that has run far shows that there is no answer within some *radius*. That proves nothing, because the answer may
only be large. So the point is made into a certificate (rays.py), which holds for any radius.

A cost or a constraint that is given as a function has no such certificate, since it is known only where it has been
evaluated. There the radius is all that can be shown.
"""

import numpy as np

from nrc_agent.aggregation.queries.certificates import BeginRay, Blame, SumAlongRay
from nrc_agent.conic.records import Census
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.rays import certify
from nrc_agent.tasks.newton.state import RUNAWAY
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Shown

# These radii are multiples of the start's scaled size.
FIRST_RADIUS = 1e6  # From this one on, a point is near enough to a ray for a few projections to clean it.
LAST_RADIUS = 1e2  # Once no further step is possible, a point with only this one is worth a try too.
_FUNCTIONS_RADIUS = 1e7  # Beyond this one, rounding hides whether functions allow an answer.
_FUNCTIONS_LAST_RADIUS = 1e5  # This one will do for them once no further step is possible.
_FAR_POINTS = 12  # A cost that is not quadratic is tried at this many points along a ray, in one pass.
_BLAMED_SHARE = 1e-3  # A function is named in a clash if its multiplier has this share of the norm of all.


class Runaway:
    """It judges the present point."""

    def __init__(self, parts: Parts, census: Census, measures: Measures, first_size: float) -> None:
        self._parts = parts
        self._census = census
        self._measures = measures
        self._infeasible_radius = measures.infeasible_radius / first_size
        self._unbounded_radius = 0.0 if parts.is_relaxed else measures.unbounded_radius  # Phase I is never unbounded.

    @property
    def radius(self) -> float:
        return max(self._infeasible_radius, self._unbounded_radius)

    def certified(self, least_radius: float) -> Task[Solution | None]:
        """Returns a verdict that has a certificate. One of `unbounded` still needs a feasible point."""
        measures = self._measures
        proved = None
        if self._infeasible_radius >= least_radius and not self._census.curved_rows:
            proved = yield from certify(self._parts, "infeasible", 1 / measures.multipliers_norm)
        if not proved and self._unbounded_radius >= least_radius and not self._census.not_quadratic:
            proved = yield from certify(self._parts, "unbounded", 1 / measures.variables_norm)
        return proved

    def of_functions(self, is_last: bool) -> Task[Solution | None]:
        """Returns a verdict on functions, which holds only as far as they were followed."""
        radius = _FUNCTIONS_LAST_RADIUS if is_last else _FUNCTIONS_RADIUS
        if self._census.curved_rows and self._infeasible_radius > radius:
            yield from self._parts.total(BeginRay("infeasible", 1 / self._measures.multipliers_norm, None))
            yield from self._parts.total(Blame(_BLAMED_SHARE))
            return Solution("infeasible", shown=Shown(radius=radius))
        if self._census.not_quadratic and self._unbounded_radius > radius and (yield from self._falls_for_ever()):
            return Solution("unbounded")
        return None

    def _falls_for_ever(self) -> Task[bool]:
        """Returns whether the cost keeps falling along the ray, or bends further out."""
        farthest = 2 * RUNAWAY / max(self._measures.shared_norm, 1.0)
        multiples = np.geomspace(1, max(farthest, 2), _FAR_POINTS)
        values = yield from self._parts.total(SumAlongRay(multiples, np.zeros((_FAR_POINTS, 0))))
        return bool((np.diff(values) < 0).all())
