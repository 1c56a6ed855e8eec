"""Newton steps on the active constraints, so that an entry at a bound is exact, and a degenerate answer has all digits.

It is the primal-dual active-set method (Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a
semismooth Newton method"), begun from the interior point. Each step is a proximal one, so constraints may repeat each
other, and the minimiser need not be unique.
"""

from math import inf
from typing import NamedTuple

from msgspec.structs import replace

from nrc_agent.aggregation.queries.interior_point import BeginPolishing, Polish
from nrc_agent.conic.records import Census, Regularisation
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.newton import Embedding
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.task import Task

EXACT = 1e-15  # A scaled residual this small is only rounding.
GOOD = 1e-9  # One this small is worth verifying, if no more can be had.
_MOST_STEPS = 15  # With the right active set a few steps are enough, and each costs a pass.
_MOST_SETBACKS = 3  # This many steps may fail to halve the residual, as they do while the active set changes.
# A residual above both of these shows that a step has left the answer, for want of an active constraint.
_FAR = 0.1
_FAR_OFF = 1e3  # This one is a multiple of the interior point's error.
# The answer is tied if the probe's response is above this share of what a direction gives that has no curvature but the
# regularisation.
FLAT = 0.01


class Polished(NamedTuple):
    error: float  # scaled
    is_tie: bool
    is_held_back: bool  # The steps stalled with the rows' residual alone left, as they do under too large a dual δ.


def polish(
    parts: Parts, census: Census, start: Measures, target: float, dual_share: float = 1.0
) -> Task[Polished | None]:
    """Steps to the `target` error, and leaves that point with the agents. None says that the active set was unclear.

    The rows get `dual_share` of their usual regularisation.
    """
    usual = Regularisation.for_active_set(start.force)
    regularisation = replace(usual, dual=dual_share * usual.dual)
    reduced = yield from parts.reduced(BeginPolishing(regularisation, start.size / start.force))
    least = inf
    setbacks = 0
    for step in range(_MOST_STEPS + 1):
        measures = Measures(census, reduced)
        if not measures.is_finite:
            return None
        system = Embedding(reduced.products)
        has_stalled = measures.error > least / 2 or step == _MOST_STEPS
        if measures.error <= (target if step else EXACT) or (has_stalled and measures.error <= GOOD):
            is_held_back = has_stalled and measures.primal > max(measures.dual, EXACT)
            return Polished(measures.error, system.flatness > FLAT, is_held_back)
        setbacks += has_stalled
        has_left = measures.error > max(_FAR, _FAR_OFF * start.error)
        if has_left or setbacks == _MOST_SETBACKS or step == _MOST_STEPS:
            break
        least = min(least, measures.error) if step else inf  # the first only shows what was dropped
        reduced = yield from parts.reduced(Polish(system.newton_step()))
    return None
