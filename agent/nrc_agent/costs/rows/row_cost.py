"""Costs that sum a loss of one prediction t over rows of data."""

from abc import abstractmethod

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.rows.table_cost import UNMOVED, TableCost


class RowCost(TableCost):
    """Only `newton` forms an n x n matrix."""

    @abstractmethod
    def loss(self, t: Array) -> Array:
        """Each row's loss at its prediction t."""

    @abstractmethod
    def derivatives(self, t: Array) -> tuple[Array, Array]:
        """The loss's first and second derivatives."""

    @abstractmethod
    def majorant(self, t: Array) -> Array:
        """The least curvature of a quadratic that touches the loss at t and lies above it."""

    def falling_side(self) -> Array:
        """For each row, +1 if its loss falls for ever as t rises, -1 if as t falls, and otherwise 0."""
        return np.zeros(self.rows)

    def value(self, x: Array) -> float:
        return float(self.weighted(self.loss(self.predictor(x))).sum() + 0.5 * (self.penalty * x).dot(x))

    def _derive(self, x: Array) -> tuple[Array, Array]:
        first, second = self.derivatives(self.predictor(x))
        if self.weights is not None:
            first = first * self.weights
            second = second * self.weights
        return self.design.transposed_times(first) + self.penalty * x, second

    def gradient(self, x: Array) -> Array:
        return self._derive(x)[0]

    def residuals(self, x: Array) -> Array:
        return self.derivatives(self.predictor(x))[0][None]

    def gradient_size(self, x: Array) -> Array:
        first = self.weighted(self.derivatives(self.predictor(x))[0])
        return np.asarray(self.design.absolute_sums(first) + np.abs(self.penalty * x))

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient, self.with_penalty(self.design.gram(second))

    def cautious(self, x: Array, caution: float) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        raised = second + caution * (self.weighted(self.majorant(self.predictor(x))) - second)
        return gradient, self.with_penalty(self.design.gram(raised))

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient, self.design.gram_diagonal(second) + self.penalty

    def block(self, x: Array, entries: Indices) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient[entries], self.design.columns(entries).gram(second) + np.diag(self.penalty[entries])

    def product(self, x: Array, vector: Array) -> Array:
        second = self.weighted(self.derivatives(self.predictor(x))[1])
        return np.asarray(self.design.transposed_times(second * self.design.times(vector)) + self.penalty * vector)

    def recede(self, direction: Array) -> tuple[int, int]:
        change = self.design.times(direction)
        moved = np.abs(change) > UNMOVED
        falls = np.sign(change) == self.falling_side()
        return int((moved & ~falls).sum()), int((moved & falls).sum())


class ResidualCost(RowCost):
    """The loss depends on y - t alone, so the response is centred too."""

    def level_sums(self) -> Array:
        return np.array([(self.response - (0.0 if self.offset is None else self.offset)).sum(), self.rows])

    def level(self, sums: Array) -> float:
        return float(sums[0] / max(sums[1], 1))

    def raise_predictions(self, level: float) -> None:
        self.response = self.response - level
