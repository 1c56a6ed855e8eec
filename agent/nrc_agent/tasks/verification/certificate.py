"""The verification task for `infeasible` and `unbounded`. conic/certificate.py has the conditions on a ray."""

from typing import TYPE_CHECKING

from nrc_agent.aggregation.queries.certificates import CheckRay
from nrc_agent.conic.records import RAY_RESIDUAL, RayCheck
from nrc_agent.tasks.task import Task

if TYPE_CHECKING:
    from nrc_agent.tasks.interior_point.parts import Parts

# The gain must be this share of its terms, which is well above what a ray may miss by.
_LEAST_GAIN = 100 * RAY_RESIDUAL


def verify_ray(parts: "Parts") -> Task[bool]:
    """Returns whether the ray that the parts hold is a certificate. It sees nothing but that ray and the problem."""
    return is_certificate(RayCheck.from_total((yield from parts.total(CheckRay()))))


def has_gain(check: RayCheck) -> bool:
    return bool(check.gain > _LEAST_GAIN * check.gain_terms)


def is_certificate(check: RayCheck) -> bool:
    return has_gain(check) and check.failures == 0
