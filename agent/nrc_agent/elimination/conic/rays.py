"""A front's share in the check of a certificate, and in cleaning it. conic/projection.py has the method."""

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, Mask, pack, triangle_size, unpack
from nrc_agent.conic.records import RAY_REGULARISATION, RAY_RESIDUAL, RayCheck
from nrc_agent.elimination.conic.factor import by_lu
from nrc_agent.elimination.pivots import Pivots
from nrc_agent.elimination.places import Places


def reduced_check(check: RayCheck, places: Places) -> RayCheck:
    """Counts those of the equations that are complete here and do not hold."""
    own = places.eliminated
    failures = np.sum(~(np.abs(check.residuals[own]) <= RAY_RESIDUAL * check.terms[own]))
    return check._replace(
        failures=check.failures + float(failures),
        residuals=check.residuals[places.separator],
        terms=check.terms[places.separator],
    )


def projection_size(border: int) -> int:
    return RayCheck.size(border) + border + triangle_size(border)


class FrontalProjection:
    """Each entry of the front is an unknown of the ray, or an equation. An equation is divided by its terms, which only
    the agent that eliminates it knows."""

    def __init__(self, total: Array, places: Places, is_unknown: Mask) -> None:
        size = places.size
        own = places.eliminated
        of_check, right, triangle = np.split(total, [RayCheck.size(size), RayCheck.size(size) + size])
        self._places = places
        self._check = check = RayCheck.from_total(of_check)
        self._scales = scales = np.ones(size)
        scales[own] = np.divide(1.0, check.terms[own], out=np.ones(len(own)), where=check.terms[own] > 0)
        self._right = right.copy()
        self._right[own] = scales[own] * (right - check.residuals)[own]
        matrix = unpack(triangle, size) * scales * scales[:, None]
        shifts = np.where(is_unknown, 1.0, RAY_REGULARISATION) + ROUNDING * np.abs(matrix.diagonal())
        matrix[own, own] += np.where(is_unknown, shifts, -shifts)[own]
        self._pivots = Pivots(matrix, places, by_lu)

    def term(self) -> Array:
        right, _ = self._pivots.reduced(self._right)
        check = reduced_check(self._check, self._places)
        return np.concatenate((check.as_term(), right, pack(self._pivots.complement())))

    def solution(self, of_separator: Array) -> Array:
        return self._scales * self._pivots.substituted(self._right, of_separator)
