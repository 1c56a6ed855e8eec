"""The verification task for a cost with kinks or private variables, which has no Newton step on x to judge by.

Every constraint must hold, the Lagrangian must be stationary, and the duality gap must be within the tolerance of the
cost. The first pass sums what ties the agents together, and the sizes by which each judges its own part in the second.
conic/optimality.py has each part's share, and elimination/conic/optimality.py each front's.
"""

import dataclasses
from math import inf, sqrt
from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.queries.conic_optimality import CountFailures, SumResiduals
from nrc_agent.common.arrays import LEAST_SIZE, TINY
from nrc_agent.conic.records import LOOSER, Allowances, Residuals
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Shown

if TYPE_CHECKING:
    from nrc_agent.tasks.interior_point.parts import Parts

_SHARE = 0.1  # A residual may be this share of the tolerance, because terms that cancel are larger than their sum.
_GAP_SHARE = 0.5  # The gap is itself worked out at an inexact point, so it may be only this share of the tolerance.
_VANISHING = 1e-2  # A variable that is 0 is measured against this share of all variables' size.
_CANCELLING = 1e-2  # A cost whose terms cancel is measured against this share of them.
# A cost whose terms are all 0 has no size of its own, so its gap may be this share of the unit that its data suggest.
_ZERO_COST_GAP = 1e-12
_ALL_BUT_ZERO = 100  # Terms that are within this many gaps cannot be told from 0.


def verify_conic(
    parts: "Parts", proposed: Solution, tolerance: float, is_last: bool, first_pass: SumResiduals | None = None
) -> Task[Solution]:
    """If the proposal `is_last` and fails, the result's `error` is a tolerance at which it would have passed.

    A `first_pass` may take the agents to the proposed point, before it sums the residuals there.
    """
    residuals = Residuals.from_total((yield from parts.total(first_pass or SumResiduals())))
    gap = float(residuals.gap)
    cost_size = np.clip(abs(residuals.value), _CANCELLING * residuals.cost_terms, residuals.cost_terms)
    allowed_gap = float(_GAP_SHARE * tolerance * cost_size)
    least_gap = _ZERO_COST_GAP * parts.own.units.cost
    is_zero = allowed_gap < gap <= least_gap and (is_last or residuals.cost_terms <= _ALL_BUT_ZERO * gap)
    excess = 0.0 if is_zero else gap / max(allowed_gap, TINY)

    allowances = _allowances(residuals, tolerance, max(allowed_gap, least_gap))
    excess = np.max([excess, *parts.frontal.worst_excess(allowances)])
    if excess <= 1 or is_last:  # Otherwise the second pass is spared.
        excess = np.max([excess, *(yield from _excess(parts, allowances))])
    if not excess <= 1:
        return Solution("unverified", proposed.x, float(excess * tolerance) if is_last else inf, is_judged=True)
    shown = Shown(absolute_gap=gap if is_zero else None)
    value = float(residuals.value)
    return dataclasses.replace(proposed, value=value, shown=shown, size=allowances.size, is_judged=True)


def verify_feasible(parts: "Parts", tolerance: float) -> Task[bool]:
    """Returns whether all constraints hold at the proposed point, as they must at an answer."""
    allowances = _allowances(Residuals.from_total((yield from parts.total(SumResiduals()))), tolerance, inf)
    of_couplings, _ = parts.frontal.worst_excess(allowances)
    return of_couplings <= 1 and (yield from _excess(parts, allowances))[0] <= 1


def _allowances(residuals: Residuals, tolerance: float, gap: float) -> Allowances:
    size = max(sqrt(residuals.size_square), LEAST_SIZE)
    return Allowances(_SHARE * tolerance, _VANISHING * size, size, gap)


def _excess(parts: "Parts", allowed: Allowances) -> Task[tuple[float, float]]:
    """Returns a factor by which no residual exceeds what is allowed: for the constraints, and for stationarity."""
    failures = yield from parts.total(CountFailures(allowed))
    of_rows, of_variables = (float(LOOSER[counts == 0].min(initial=inf)) for counts in failures.reshape(2, -1))
    return of_rows, of_variables
