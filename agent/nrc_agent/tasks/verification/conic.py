"""The verification task for a cost with kinks or private variables, which has no Newton step on x to judge by.

Every constraint must hold, the Lagrangian must be stationary, and the duality gap must be within the tolerance of the
cost. The first pass sums what ties the agents together, and the sizes by which each judges its own part in the second.
conic/optimality.py has each part's share.
"""

import dataclasses
from math import inf, sqrt
from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.queries.conic_optimality import CountFailures, SumResiduals
from nrc_agent.common.arrays import LEAST_SIZE, TINY, Array, norm
from nrc_agent.conic.records import LOOSER, Allowances, Residuals
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Shown

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part

_SHARE = 0.1  # A residual may be this share of the tolerance, because terms that cancel are larger than their sum.
_GAP_SHARE = 0.5  # The gap is itself worked out at an inexact point, so it may be only this share of the tolerance.
_VANISHING = 1e-2  # A variable that is 0 is measured against this share of all variables' size.
_CANCELLING = 1e-2  # A cost whose terms cancel is measured against this share of them.
# A cost whose terms are all 0 has no size of its own, so its gap may be this share of the unit that its data suggest.
_ZERO_COST_GAP = 1e-12
_ALL_BUT_ZERO = 100  # Terms that are within this many gaps cannot be told from 0.


def verify_conic(
    context: TaskContext, proposed: Solution, shared_part: "Part", tolerance: float, is_last: bool
) -> Task[Solution]:
    """`shared_part` has the constraints that all agents know, with their proposed multipliers.

    If the proposal `is_last` and fails, the result's `error` is a tolerance at which it would have passed.
    """
    assert proposed.x is not None
    check = _Check(context.centring.from_user(proposed.x), shared_part, tolerance)
    residuals = yield from check.residuals()
    cost_size = np.clip(abs(residuals.value), _CANCELLING * residuals.cost_terms, residuals.cost_terms)
    allowed_gap = float(_GAP_SHARE * tolerance * cost_size)
    least_gap = _ZERO_COST_GAP * shared_part.units.cost
    is_zero = allowed_gap < check.gap <= least_gap and (is_last or residuals.cost_terms <= _ALL_BUT_ZERO * check.gap)
    excess = 0.0 if is_zero else check.gap / max(allowed_gap, TINY)

    allowances = check.allowances(max(allowed_gap, least_gap))
    excess = np.max([excess, *check.border_excess(allowances)])
    if excess <= 1 or is_last:
        excess = np.max([excess, *(yield from check.own_excess(allowances))])
    if not excess <= 1:
        return Solution("unverified", proposed.x, float(excess * tolerance) if is_last else inf, is_judged=True)
    shown = Shown(absolute_gap=check.gap if is_zero else None)
    return dataclasses.replace(proposed, value=float(residuals.value), shown=shown, is_judged=True)


def verify_feasible(border: Array, shared_part: "Part", tolerance: float) -> Task[bool]:
    """Returns whether all constraints hold at the proposed point, as they must at an answer."""
    check = _Check(border, shared_part, tolerance)
    yield from check.residuals()
    allowances = check.allowances(inf)
    of_couplings, _ = check.border_excess(allowances)
    return of_couplings <= 1 and (yield from check.own_excess(allowances))[0] <= 1


class _Check:
    """An *excess* is the factor by which the worst residual exceeds what is allowed. Each method that returns two gives
    that of the constraints first, and then that of stationarity."""

    def __init__(self, border: Array, shared_part: "Part", tolerance: float) -> None:
        self._border = border
        self._shared_part = shared_part
        self._shared = shared_part.programme.shared
        self._share = _SHARE * tolerance

    def residuals(self) -> Task[Residuals]:
        query = SumResiduals(self._border)
        self._residuals = Residuals.from_total((yield query) + query.term_of(self._shared_part))
        return self._residuals

    @property
    def gap(self) -> float:
        return float(self._residuals.gap + np.abs(self._residuals.border) @ np.abs(self._border))

    def allowances(self, gap: float) -> Allowances:
        size = float(np.hypot(sqrt(self._residuals.size_square), norm(self._border[: self._shared])))
        size = max(size, LEAST_SIZE)
        return Allowances(self._share, _VANISHING * size, size, gap)

    def border_excess(self, allowed: Allowances) -> tuple[float, float]:
        residuals = self._residuals
        units = self._shared_part.units
        shared = self._shared
        of_variables = allowed.least_forces(self._border[:shared], units.border[:shared], units.cost)
        of_couplings = np.minimum(allowed.least_size * residuals.reach, units.cost / units.border)[shared:]
        floors = np.append(of_variables, self._share * of_couplings)
        excess = np.abs(residuals.border) / (self._share * residuals.terms + floors + TINY)
        return float(excess[self._shared :].max(initial=0.0)), float(excess[: self._shared].max(initial=0.0))

    def own_excess(self, allowed: Allowances) -> Task[tuple[float, float]]:
        query = CountFailures(self._border, allowed)
        failures = (yield query) + query.term_of(self._shared_part)
        of_rows, of_variables = (float(LOOSER[counts == 0].min(initial=inf)) for counts in failures.reshape(2, -1))
        return of_rows, of_variables
