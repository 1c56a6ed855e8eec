"""Regression for counts and rates: kind = "poisson"."""

from dataclasses import dataclass
from math import lgamma, log
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, quoted
from nrc_agent.costs.rows.row_cost import RowCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Doubt, Schema, Tally
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.formulas.doubts import NOT_COUNTS
from nrc_stats.models.family import Likelihood, LinearFamily


class PoissonCost(RowCost):
    """eᵗ - y t, less its least value. That is half the deviance, and loses no digits to large counts."""

    def loss(self, t: Array) -> Array:
        counted = self.response > 0
        excess = t - np.log(np.where(counted, self.response, 1.0))
        return np.where(counted, self.response * (np.expm1(excess) - excess), np.exp(t))

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        mean = np.exp(t)
        return mean - self.response, mean

    def majorant(self, t: Array) -> Array:
        """No quadratic lies above eᵗ everywhere. This one does between t and the row's best."""
        return np.asarray(np.maximum(np.exp(t), self.response))

    def falling_side(self) -> Array:
        return np.where(self.response > 0, 0.0, -1.0)

    def level_sums(self) -> Array:
        exposure = np.ones(self.rows) if self.offset is None else np.exp(self.offset)
        return np.array([self.weighted(self.response).sum(), self.weighted(exposure).sum()])

    def level(self, sums: Array) -> float:
        return log(sums[0]) - log(sums[1]) if sums.min() > 0 and np.isfinite(sums).all() else 0.0

    def dispersion_sums(self, x: Array) -> Array:
        """Pearson's χ², the excess of the squared residuals over the counts, and the squared means."""
        mean = np.exp(self.predictor(x))
        squares = np.square(self.response - mean)
        pearson = np.divide(squares, mean, out=np.zeros(self.rows), where=mean > 0)
        return np.array([self.weighted(terms).sum() for terms in (pearson, squares - self.response, np.square(mean))])

    def tally(self) -> Tally:
        counts, places = np.unique(self.response, return_inverse=True)
        saturated = np.array([y * log(y) - y - lgamma(y + 1) if y else 0.0 for y in counts.tolist()])
        events, constant = (float(self.weighted(terms).sum()) for terms in (self.response, saturated[places]))
        return replace(super().tally(), events=events, constant=constant)


@dataclass(frozen=True)
class Poisson(LinearFamily):
    ratio: ClassVar[str] = "rate ratio"
    endless_fit: ClassVar[str] = "some group of rows has no events"

    def cost(self, rows: Rows, schema: Schema) -> PoissonCost:
        return PoissonCost(rows, self.gamma, self.has_intercept)

    def mean(self, t: Array) -> Array:
        return np.exp(t)

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        return Likelihood(tally.constant - loss, 2 * loss)

    def check_values(self, place: str, data: Dataset) -> None:
        name = quoted(data.response_name)
        if (data.response < 0).any():
            raise DataError(
                f"{place}: the count {name} is negative in {(data.response < 0).sum():,} of the rows, down to "
                f"{data.response.min():g}. Mend them; if that marks a missing value, list it in missing_codes.",
                f"the count {name} is negative in some rows. If that marks a missing value, list it in missing_codes.",
            )

    def doubts(self, data: Dataset) -> dict[Doubt, int]:
        if self.is_robust:
            return super().doubts(data)
        fractions = int(np.count_nonzero(data.response % 1))
        return super().doubts(data) | {Doubt(NOT_COUNTS, data.response_name or ""): fractions}

    def events(self, rows: Rows) -> float:
        return float(rows.response.sum())

    def no_events(self, schema: Schema) -> str:
        return f"the count {quoted(schema.response)} is 0 in every row, so there are no events"
