"""The verification task for `infeasible` and `unbounded`. conic/certificate.py has the conditions on a ray."""

from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.queries.certificates import CheckRay
from nrc_agent.conic.records import RAY_RESIDUAL, RayCheck
from nrc_agent.tasks.task import Task

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part

_LEAST_GAIN = (
    100 * RAY_RESIDUAL
)  # The gain must be this share of its terms, which is well above what a ray may miss by.


def verify_ray(shared_part: "Part") -> Task[bool]:
    """Returns whether the ray that the parts hold is a certificate. It sees nothing but that ray and the problem."""
    query = CheckRay()
    return is_certificate(RayCheck.from_total((yield query) + query.term_of(shared_part)))


def has_gain(check: RayCheck) -> bool:
    return bool(check.gain > _LEAST_GAIN * check.gain_terms)


def failing_equations(check: RayCheck) -> float:
    return check.failures + float(np.sum(~(np.abs(check.residuals) <= RAY_RESIDUAL * check.terms)))


def is_certificate(check: RayCheck) -> bool:
    return has_gain(check) and failing_equations(check) == 0
