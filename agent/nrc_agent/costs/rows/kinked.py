"""Costs whose loss on each row is piecewise linear, with one kink."""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array
from nrc_agent.costs.base import ConicCost
from nrc_agent.costs.rows.table_cost import TableCost

if TYPE_CHECKING:
    from nrc_agent.conic.programme import Programme

_AT_THE_MEAN = 1e3 * ROUNDING  # of a mean: what centring leaves of a value that equals it. Its logarithm would mislead


class Kinks(NamedTuple):
    """A row's loss is max(0, e) + tilt e, where its *excess* e is sign t + level, and t is its prediction."""

    signs: Array
    levels: Array
    tilt: float


class KinkedCost(ConicCost, TableCost):
    is_likelihood = False
    _means: Array | None = None

    def centred(self, means: Array) -> Self:
        cost = super().centred(means)
        cost._means = means
        return cost

    @abstractmethod
    def kinks(self) -> Kinks: ...

    def value(self, x: Array) -> float:
        signs, levels, tilt = self.kinks()
        excess = signs * self.predictor(x) + levels
        return float(self.weighted(np.maximum(excess, 0.0) + tilt * excess).sum() + 0.5 * (self.penalty * x).dot(x))

    def programme(self) -> "Programme":
        """Each row has a private variable u, with u ≥ 0 and u ≥ e. Eliminating them leaves a weighted AᵀA."""
        from scipy import sparse

        from nrc_agent.conic.cones.nonnegative import Nonnegative
        from nrc_agent.conic.cones.product import Product
        from nrc_agent.conic.programme import Linearisation, Matrices, QuadraticProgramme, zeros

        n = len(self.penalty)
        signs, levels, tilt = self.kinks()
        weights = self.weighted(np.ones(self.rows))
        used = np.flatnonzero(weights)  # nothing would hold the u of any other
        weights = weights[used]
        means = np.zeros(n) if self._means is None else self._means
        at_zero = _without_rounding(signs * self.predictor(np.zeros(n)) + levels, means[-1])[used]
        column_means = np.where(np.isin(np.arange(n), self.intercepts), 0.0, means)
        columns = (
            _without_rounding(signs * self.design.times(np.eye(1, n, entry)[0]), mean)
            for entry, mean in enumerate(column_means)
        )
        slopes = sparse.hstack([sparse.csc_array(column[used, None]) for column in columns], format="csr")

        count = len(used)
        minus_u = -sparse.eye_array(count, format="csr") if count else zeros(0, 0)
        rows = sparse.vstack((sparse.hstack((minus_u, slopes)), sparse.hstack((minus_u, zeros(count, n)))))
        hessian = sparse.diags_array(np.append(np.zeros(count), self.penalty))
        at_origin = Linearisation(
            value=tilt * float(weights @ at_zero),
            gradient=np.append(weights, tilt * (weights @ slopes)),
            row_values=np.append(at_zero, np.zeros(count)),
            coupling_values=np.zeros(0),
            matrices=Matrices(sparse.csr_array(hessian), sparse.csr_array(rows), zeros(0, count + n)),
            row_sizes=np.append(weights, abs(tilt) * (weights @ abs(slopes))),
        )
        return QuadraticProgramme(count, Product([Nonnegative(2 * count)]), at_origin)


def _without_rounding(centred: Array, mean: float) -> Array:
    return np.where(np.abs(centred) <= _AT_THE_MEAN * abs(mean), 0.0, centred)
