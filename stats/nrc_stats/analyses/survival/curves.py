"""From the counts of events and of censored rows to survival curves and the log-rank test.

With d events among n rows at risk in each interval, the curve is the product of 1 - d/n (Kaplan and Meier, 1958). Its
variance is S² Σ d / (n (n - d)) (Greenwood, 1926). The interval is made for log(-log S), so that it stays between 0 and
1 (Kalbfleisch and Prentice, "The Statistical Analysis of Failure Time Data", section 1.4). The log-rank test compares
each group's events with its share of those at risk (Mantel, 1966).
"""

from math import nan
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array

_Z = NormalDist().inv_cdf(0.975)
_ENOUGH_EXPECTED = 5  # With fewer expected events in a group, the statistic is far from χ².


class Point(NamedTuple):
    group: str
    time: float
    at_risk: int  # These rows were still followed after the time before this one.
    events: int
    survival: float
    std_err: float
    lower: float
    upper: float


class LogRank(NamedTuple):
    """It is NaN with one group, or with no event."""

    statistic: float = nan
    pvalue: float = nan
    df: int = 0


class Curves(NamedTuple):
    points: list[Point]
    logrank: LogRank
    rows: int
    warnings: list[str]
    time: str = ""  # This is the name of its column.
    by: str = ""  # This is the name of the factor that gives the groups, if there is just one.
    excluded: int = 0
    dropped: int = 0


def curves_of(groups: list[str], times: Array, events: Array, censored: Array) -> Curves:
    """The counts have a row for each group, and a column for each time. A group with no rows is left out."""
    at_risk = (events + censored)[:, ::-1].cumsum(axis=1)[:, ::-1]
    has_rows = at_risk[:, 0] > 0
    points = [
        point for at in np.flatnonzero(has_rows) for point in _kaplan_meier(groups[at], times, events[at], at_risk[at])
    ]
    logrank, expected = _log_rank(events[has_rows], at_risk[has_rows])
    warnings = []
    if not events.any():
        warnings.append("there is no event up to the last of the times. Check their units, and the event's coding")
    elif logrank.df and expected.min() < _ENOUGH_EXPECTED:
        warnings.append(
            f"the log-rank test is not reliable, because a group has fewer than {_ENOUGH_EXPECTED} expected events. "
            "Merge it with another"
        )
    return Curves(points, logrank, round(at_risk[:, 0].sum()), warnings)


def _kaplan_meier(group: str, times: Array, events: Array, at_risk: Array) -> list[Point]:
    """Once nobody is at risk, the curve keeps its last value. At 0 it has no error and no interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = np.cumprod(1 - events / np.maximum(at_risk, 1))
        error_of_log = np.sqrt(np.cumsum(np.where(events > 0, events / (at_risk * (at_risk - events)), 0.0)))
        factor = np.exp(_Z * error_of_log / -np.log(survival))
        errors = survival * error_of_log
        lower, upper = (np.where(survival > 0, survival**power, nan) for power in (factor, 1 / factor))
    columns = (times, at_risk.round().astype(int), events.round().astype(int), survival, errors, lower, upper)
    return [Point(group, *row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def _log_rank(events: Array, at_risk: Array) -> tuple[LogRank, Array]:
    """Returns the test, and each group's expected events."""
    from scipy.special import chdtrc

    all_events = events.sum(axis=0)
    all_at_risk = at_risk.sum(axis=0)
    shares = at_risk / np.maximum(all_at_risk, 1)
    expected = shares @ all_events
    # The events of one interval fall to the groups as in a draw without replacement.
    weights = all_events * (all_at_risk - all_events) / np.maximum(all_at_risk - 1, 1)
    covariance = np.diag(shares @ weights) - (shares * weights) @ shares.T
    # One group follows from the others, and one that is never at risk beside another adds nothing.
    compared = np.flatnonzero((shares * (1 - shares)) @ weights > 0)[1:]
    if not len(compared):
        return LogRank(), expected
    excess = (events.sum(axis=1) - expected)[compared]
    statistic = float(excess @ np.linalg.solve(covariance[np.ix_(compared, compared)], excess))
    return LogRank(statistic, float(chdtrc(len(compared), statistic)), len(compared)), expected
