"""From a point that is running away, to a certificate that the problem is infeasible or unbounded.

The point is taken for a ray, and cleaned in a few passes (conic/projection.py). The verification then checks it.
"""

from math import inf

import numpy as np

from nrc_agent.aggregation.queries.certificates import BeginRay, Blame, ProjectRay
from nrc_agent.common.arrays import ROUNDING, Array, Mask, solve_vector, unpack
from nrc_agent.conic.records import RAY_REGULARISATION, Claim, RayCheck, moved_ray
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.certificate import failing_equations, has_gain, is_certificate, verify_ray
from nrc_protocol.control import Shown

_MOST_PROJECTIONS = 16  # Each drops entries that should be 0, and a few are usually enough.
# A projection cannot see an entry that is far smaller than others in its equations. So whenever a step mends no
# equation, the entries below the next of these scaled sizes are dropped.
_FLOORS = (1e-7, 1e-4)
_LOST = 1e-3  # If the gain falls to this share of the first, the point was only far away, and no ray.


def certify(
    parts: Parts, claim: Claim, border: Array, scale: float, least_weight: float | None = None
) -> Task[Solution | None]:
    """Returns that verdict, if the present point times `scale` can be cleaned into a ray that proves it.

    `border` is that of the original problem. In phase I, a part with less than `least_weight` is left out.
    """
    size = len(border)
    is_unknown = (np.arange(size) < parts.programme.shared) == (claim == "unbounded")
    ray = scale * border * is_unknown
    total = yield from parts.total(BeginRay(claim, scale, ray, least_weight))
    first_gain = total[0]
    floors = iter(_FLOORS)
    last_miss = inf
    for _ in range(_MOST_PROJECTIONS):
        of_check, right, triangle = np.split(total, [RayCheck.size(size), RayCheck.size(size) + size])
        check = RayCheck.from_total(of_check)
        if is_certificate(check):
            return (yield from _verified(parts, claim, ray))
        if not (np.isfinite(total).all() and has_gain(check) and check.gain > _LOST * first_gain):
            return None
        miss = failing_equations(check)
        floor = 0.0 if miss < last_miss else next(floors, None)
        if floor is None:
            return None
        last_miss = inf if floor else miss
        solution = _solved(unpack(triangle, size), right - check.residuals, check.terms, is_unknown)
        ray = moved_ray(ray, solution, floor * parts.own.units.border)
        total = yield from parts.total(ProjectRay(solution, ray, floor))
    return None


def _solved(complement: Array, right: Array, terms: Array, is_unknown: Mask) -> Array:
    """Solves the border's part of the projection. Only here are its equations' terms known, to divide them by."""
    scales = np.divide(1.0, terms, out=np.ones(len(terms)), where=terms > 0)
    matrix = complement * scales * scales[:, None]
    shifts = np.where(is_unknown, 1.0, RAY_REGULARISATION) + ROUNDING * np.abs(matrix.diagonal())
    matrix += np.diag(np.where(is_unknown, shifts, -shifts))
    return scales * solve_vector(matrix, scales * right)


def _verified(parts: Parts, claim: Claim, ray: Array) -> Task[Solution | None]:
    if not (yield from verify_ray(parts.own)):
        return None
    if claim == "unbounded":
        return Solution(claim)
    (names,) = yield Blame(0.0)
    blamed = np.flatnonzero(ray).tolist()
    return Solution(claim, blamed=blamed, shown=Shown(may_blame_too_many=names + len(blamed) > 1))
