"""From a point that is running away, to a certificate that the problem is infeasible or unbounded.

The point is taken for a ray, and cleaned in a few passes (conic/projection.py). The verification then checks it.
"""

from math import inf

from nrc_agent.aggregation.queries.certificates import BeginRay, Blame, ProjectRay
from nrc_agent.conic.records import Claim, RayCheck
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.certificate import has_gain, is_certificate, verify_ray
from nrc_protocol.control import Shown

_MOST_PROJECTIONS = 16  # Each drops entries that should be 0, and a few are usually enough.
# A projection cannot see an entry that is far smaller than others in its equations. So whenever a step mends no
# equation, the entries below the next of these scaled sizes are dropped.
_FLOORS = (1e-7, 1e-4)
_LOST = 1e-3  # If the gain falls to this share of the first, the point was only far away, and no ray.


def certify(parts: Parts, claim: Claim, scale: float, least_weight: float | None = None) -> Task[Solution | None]:
    """Returns that verdict, if the present point times `scale` can be cleaned into a ray that proves it.

    In phase I, a part or a price with less than `least_weight` is left out.
    """
    check = RayCheck.from_total((yield from parts.total(BeginRay(claim, scale, least_weight))))
    first_gain = check.gain
    floors = iter(_FLOORS)
    last_miss = inf
    for _ in range(_MOST_PROJECTIONS):
        if is_certificate(check):
            return (yield from _verified(parts, claim))
        if not (has_gain(check) and check.gain > _LOST * first_gain):  # After a breakdown, the gain is NaN.
            return None
        floor = 0.0 if check.failures < last_miss else next(floors, None)
        if floor is None:
            return None
        last_miss = inf if floor else check.failures
        check = RayCheck.from_total((yield from parts.total(ProjectRay(floor))))
    return None


def _verified(parts: Parts, claim: Claim) -> Task[Solution | None]:
    if not (yield from verify_ray(parts)):
        return None
    if claim == "unbounded":
        return Solution(claim)
    (constraints,) = yield from parts.total(Blame(0.0))
    return Solution(claim, blamed=parts.frontal.blamed(), shown=Shown(may_blame_too_many=bool(constraints > 1)))
