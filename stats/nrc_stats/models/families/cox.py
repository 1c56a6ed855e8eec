"""Cox's proportional hazards, with a baseline hazard for each agent and Efron's ties: kind = "cox"."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import ROUNDING, Array
from nrc_agent.common.errors import DataError, InputError, quoted
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.costs.rows.table_cost import UNMOVED, TableCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema, Tally
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.models.family import Likelihood, LinearFamily
from nrc_stats.tables.reading import Column
from nrc_stats.tables.table import check_cells

_MOST_EVENTS = 50_000_000  # counted with their weights; each has a term of its own
# Of a time: a day, as the difference of two dates in years, has lost all digits but ten. For dates themselves the
# share is taken of their range, so that seconds stay apart.
_TIED_SHARE = 1e-9
_LAST_DIGITS = 4 * ROUNDING  # of the longest time, for those near 0


def _tied(times: Array) -> Array:
    """Times that differ only by rounding become the least of them, as 0.3 - 0.1 and 0.2 do."""
    distinct, places = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return times
    rounding = _TIED_SHARE * np.minimum(distinct[1:], np.ptp(distinct)) + _LAST_DIGITS * distinct[-1]
    is_new = np.append(True, np.diff(distinct) > rounding)
    return np.asarray(distinct[is_new][np.cumsum(is_new) - 1][places])


class _Risks(NamedTuple):
    """At one x. An event's denominator is `at_risk` of its time, times its entry of `left`."""

    t: Array  # less its largest
    risk: Array  # w eᵗ, for each row
    at_risk: Array  # its sum over those still at risk, for each time with an event
    left: Array


class CoxCost(TableCost):
    """Minus the log of the partial likelihood. Rows run from the latest time to the earliest, so that the sums over
    those at risk are running sums, and a pass costs O(rows x n²).

    Of d events at one time, the l-th has l/d of the risk of all d taken from its denominator. A weight counts
    as that many tied events. A sampling weight does not: each of the d then has their mean weight (Therneau and
    Grambsch, "Modeling Survival Data", section 7.3).
    """

    def __init__(self, rows: Rows, gamma: float, is_sampled: bool = False) -> None:
        features = rows.features
        if isinstance(features, SparseMatrix):
            check_cells(Path("a cox model"), *features.shape)
            features = features.dense()
        # A shift of a column changes nothing. The median leaves a constant one exactly zero.
        features = features - np.median(features, axis=0) if len(features) else features
        tied_times = _tied(rows.response)
        ordered = Rows.of(features, tied_times, rows.roles).subset(np.argsort(-tied_times, kind="stable"))
        super().__init__(replace(ordered, dropped=rows.dropped, excluded=rows.excluded), gamma, intercept=False)
        self._features = np.asarray(ordered.features)
        self._events = np.flatnonzero(ordered.roles["event"])
        times, self._first, self._time_of = np.unique(
            -self.response[self._events], return_index=True, return_inverse=True
        )
        self._last_at_risk = np.searchsorted(-self.response, times, "right") - 1
        self._copies = self.weighted(np.ones(self.rows))[self._events]
        tied_weights = np.bincount(self._time_of, self._copies, len(times))
        ties = np.bincount(self._time_of, minlength=len(times)) if is_sampled else tied_weights.astype(np.intp)
        self._tie = np.repeat(np.arange(len(times)), ties)
        self._share = (np.arange(len(self._tie)) - (ties.cumsum() - ties)[self._tie]) / ties[self._tie]
        self._mean_weight = (tied_weights / ties)[self._tie]

    def _by_time(self, by_event: Array) -> Array:
        return np.bincount(self._tie, self._mean_weight * by_event, len(self._first)).astype(float)

    def _sums(self, by_row: Array) -> tuple[Array, Array]:
        """For each time with an event: over those at risk, and over those with the event."""
        return by_row.cumsum(axis=0)[self._last_at_risk], np.add.reduceat(by_row[self._events], self._first, axis=0)

    def _risks(self, x: Array) -> _Risks:
        t = self.predictor(x)
        t = t - t.max(initial=-np.inf)
        risk = self.weighted(np.exp(t))
        at_risk, tied = self._sums(risk)
        return _Risks(t, risk, at_risk, 1 - self._share * (tied / at_risk)[self._tie])

    def value(self, x: Array) -> float:
        t, _, at_risk, left = self._risks(x)
        terms = self._copies * (np.log(at_risk)[self._time_of] - t[self._events])
        return float(terms.sum() + (self._mean_weight * np.log(left)).sum() + 0.5 * (self.penalty * x).dot(x))

    def _expected(self, risks: _Risks) -> Array:
        """Each row's expected number of events."""
        steps = self._by_time(1 / risks.left) / risks.at_risk
        return np.asarray(
            risks.risk * self._accumulated(steps, self._by_time(self._share / risks.left) / risks.at_risk)
        )

    def _accumulated(self, steps: Array, tied_parts: Array) -> Array:
        """For each row, the sum of the `steps` at which it was at risk. An event is spared a part of its own time's."""
        by_row = np.zeros((self.rows, *steps.shape[1:]))
        by_row[self._last_at_risk] = steps
        sums = by_row[::-1].cumsum(axis=0)[::-1]
        sums[self._events] -= tied_parts[self._time_of]
        return sums

    def _gradient(self, x: Array, expected: Array) -> Array:
        residuals = expected.copy()
        residuals[self._events] -= self._copies
        return np.asarray(self.design.transposed_times(residuals) + self.penalty * x)

    def gradient(self, x: Array) -> Array:
        return self._gradient(x, self._expected(self._risks(x)))

    def gradient_size(self, x: Array) -> Array:
        """Its terms are the events' Schoenfeld residuals, which do not depend on how this site centres its columns."""
        risks = self._risks(x)
        mean_rows = self._sums(risks.risk[:, None] * self._features)[0] / risks.at_risk[:, None]
        residuals = self._features[self._events] - mean_rows[self._time_of]
        return np.asarray(self._copies @ np.abs(residuals) + np.abs(self.penalty * x))

    def score_products(self, x: Array) -> Array:
        """The scores are Lin and Wei's, with Efron's ties: each is the gradient's derivative by its row's weight."""
        risks = self._risks(x)
        at_risk, tied = (sums / risks.at_risk[:, None] for sums in self._sums(risks.risk[:, None] * self._features))

        def summed_mean_rows(factors: Array) -> Array:
            """For each time, over its events: the mean row of those at risk, times the event's factor."""
            whole, part = (self._by_time(factors * share / risks.left)[:, None] for share in (1.0, self._share))
            return np.asarray(whole * at_risk - part * tied)

        steps, tied_parts = (
            summed_mean_rows(share / risks.left) / risks.at_risk[:, None] for share in (1.0, self._share)
        )
        scores = self._expected(risks)[:, None] * self._features
        scores -= risks.risk[:, None] * self._accumulated(steps, tied_parts)
        ones = np.ones(len(self._tie))
        mean_rows = summed_mean_rows(ones) / self._by_time(ones)[:, None]
        scores[self._events] -= self._copies[:, None] * (self._features[self._events] - mean_rows[self._time_of])
        if self.clusters is not None:
            scores = np.array([np.bincount(self.clusters, column) for column in scores.T], dtype=float).T
        return np.asarray(scores.T @ scores)

    def _centres(self, risks: _Risks) -> Array:
        """M, where MᵀM sums the outer product of each event's mean row with itself."""
        at_risk, tied = (sums / risks.at_risk[:, None] for sums in self._sums(risks.risk[:, None] * self._features))
        a, b, c = (self._by_time(self._share**power / risks.left**2)[:, None] for power in range(3))
        return np.vstack((np.sqrt(a) * (at_risk - b / a * tied), np.sqrt(np.maximum(c - b * b / a, 0.0)) * tied))

    def newton(self, x: Array) -> tuple[Array, Array]:
        risks = self._risks(x)
        expected = self._expected(risks)
        centres = self._centres(risks)
        return self._gradient(x, expected), self.with_penalty(self.design.gram(expected) - centres.T @ centres)

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        risks = self._risks(x)
        expected = self._expected(risks)
        squares = np.square(self._centres(risks)).sum(axis=0)
        return self._gradient(x, expected), self.design.gram_diagonal(expected) - squares + self.penalty

    def product(self, x: Array, vector: Array) -> Array:
        risks = self._risks(x)
        centres = self._centres(risks)
        image = self._expected(risks) * self.design.times(vector)
        return np.asarray(self.design.transposed_times(image) - (centres @ vector) @ centres + self.penalty * vector)

    def sampled_gradient(self, x: Array, rows: Indices) -> Array:
        """The cost is no sum over rows, so a sample would be biased."""
        return self.gradient(x)

    def tally(self) -> Tally:
        return replace(super().tally(), events=float(self._copies.sum()))

    def recede(self, direction: Array) -> tuple[int, int]:
        """An event's term rises if someone at risk gains on it."""
        change = self.design.times(direction)
        last = self._last_at_risk[self._time_of]
        rising = np.maximum.accumulate(change)[last] > change[self._events] + UNMOVED
        falling = np.minimum.accumulate(change)[last] < change[self._events] - UNMOVED
        return int(rising.sum()), int((falling & ~rising).sum())


@dataclass(frozen=True)
class Cox(LinearFamily):
    """The response is the time. `event` is 1 where it ended in the event, and 0 where the row was censored."""

    event: Column | None = None

    role_keys: ClassVar[tuple[str, ...]] = ("weights", "cluster", "offset", "event")
    poolable: ClassVar[bool] = False
    ratio: ClassVar[str] = "hazard ratio"
    endless_fit: ClassVar[str] = "some group of rows has no events, or has all of its events first"

    def check(self) -> None:
        super().check()
        self.require("intercept", not self.intercept, "false: each agent's baseline hazard takes its place")

    @property
    def has_intercept(self) -> bool:
        return False

    @property
    def spans_constant(self) -> bool:
        return True

    def check_roles(self, given: Collection[str]) -> None:
        if "event" not in given:
            raise InputError(
                'a cox cost needs the column that marks events. Add event = "status", '
                "or write the formula's left side as Surv(time, status)."
            )

    def cost(self, rows: Rows, schema: Schema) -> CoxCost:
        with_events = replace(rows, roles={"event": np.zeros(0), **rows.roles})  # a file may be empty
        return CoxCost(with_events, self.gamma, self.is_robust)

    def cluster_correction(self, tally: Tally, n: int) -> float:
        """Neither statsmodels nor R makes one for this model."""
        return 1.0

    def mean(self, t: Array) -> Array:
        return np.exp(t)

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        return Likelihood(-loss)

    def check_values(self, place: str, data: Dataset) -> None:
        event = data.roles["event"]
        name = data.role_names["event"]
        if (data.response < 0).any():
            raise DataError(
                f"{place}: the time {quoted(data.response_name)} is negative in {(data.response < 0).sum():,} of the "
                f"rows, down to {data.response.min():g}. Mend them; if that marks a missing value, list it in "
                "missing_codes.",
                f"the time {quoted(data.response_name)} is negative in some rows. Leave them out with where.",
            )
        if len(others := event[(event != 0) & (event != 1)]):
            raise DataError(
                f"{place}: the event column {quoted(name)} holds {others[0]:g}, but must be 1 for an event and 0 for "
                f"a censored row. Recode it, or say which value is the event, as in Surv(time, {name} == 2).",
                f"the event column {quoted(name)} is not just true or false. Compare it with the value of an event.",
            )
        weights = data.roles.get("weights", event)[event == 1]
        if not self.is_robust and ((weights % 1).any() or weights.sum() > _MOST_EVENTS):
            raise DataError(
                f"{place}: the weights {quoted(data.role_names.get('weights'))} say how many events are tied, "
                f"so they must be whole, and at most {_MOST_EVENTS:,} in all. Round them; or, for sampling weights, "
                'use errors="robust".',
                'the weights of the events must be whole. For sampling weights, use errors="robust".',
            )

    def events(self, rows: Rows) -> float:
        return float(rows.roles["event"].sum())

    def no_events(self, schema: Schema) -> str:
        return f"the event column {quoted(schema.roles.get('event'))} is 0 in every row, so there are no events"
