"""Costs that sum a loss over rows of data, plus γ|x'|². The last entry of x is the unpenalised intercept."""

from abc import abstractmethod

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost


class RowCost(Cost):
    """Only `newton` forms an n x n matrix."""

    def __init__(self, features: Array, target: Array, gamma: float) -> None:
        # One row for each variable: products then run along contiguous memory.
        self.columns = np.ones((features.shape[1] + 1, len(target)))
        self.columns[:-1] = features.T
        self.target = np.ascontiguousarray(target)
        self.penalty = np.append(np.full(features.shape[1], 2.0 * gamma), 0.0)

    @abstractmethod
    def loss(self, t: Array) -> Array:
        """Each row's loss at its prediction t."""

    @abstractmethod
    def slopes(self, t: Array) -> tuple[Array, Array]:
        """The loss's first and second derivatives."""

    @abstractmethod
    def ceiling(self, t: Array) -> Array:
        """The least curvature of a parabola that touches the loss at t and lies above it."""

    def value(self, x: Array) -> float:
        return float(self.loss(x.dot(self.columns)).sum() + 0.5 * (self.penalty * x).dot(x))

    def _derive(self, x: Array) -> tuple[Array, Array]:
        first, second = self.slopes(x.dot(self.columns))
        return self.columns.dot(first) + self.penalty * x, second

    def gradient(self, x: Array) -> Array:
        return self._derive(x)[0]

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient, self._hessian(second)

    def cautious(self, x: Array, caution: float) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient, self._hessian(second + caution * (self.ceiling(x.dot(self.columns)) - second))

    def _hessian(self, second: Array) -> Array:
        hessian: Array = (self.columns * second).dot(self.columns.T)
        hessian.ravel()[:: len(hessian) + 1] += self.penalty
        return hessian

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient, second = self._derive(x)
        return gradient, np.einsum("ij,ij,j->i", self.columns, self.columns, second) + self.penalty

    def product(self, x: Array, vector: Array) -> Array:
        second = self.slopes(x.dot(self.columns))[1]
        return np.asarray(self.columns @ (second * vector.dot(self.columns)) + self.penalty * vector)


class Logistic(RowCost):
    """log(1 + exp(-y t)), with y = ±1."""

    def __init__(self, features: Array, target: Array, gamma: float) -> None:
        super().__init__(features, target, gamma)
        self.columns *= -target  # t is then minus the margin

    def loss(self, t: Array) -> Array:
        return np.logaddexp(0.0, t)

    def slopes(self, t: Array) -> tuple[Array, Array]:
        odds = np.exp(np.minimum(t, 700.0))
        total = odds + 1.0
        first = odds / total
        return first, first / total

    def ceiling(self, t: Array) -> Array:
        size = np.maximum(np.abs(t), 1e-6)
        return np.asarray(np.tanh(size / 2) / (2 * size))


class Huber(RowCost):
    """(y - t)² / (|y - t| + β)."""

    def __init__(self, features: Array, target: Array, gamma: float, beta: float) -> None:
        super().__init__(features, target, gamma)
        self.beta = beta

    def loss(self, t: Array) -> Array:
        size = np.abs(t - self.target)
        return size * (size / (size + self.beta))

    def slopes(self, t: Array) -> tuple[Array, Array]:
        residual = t - self.target
        total = np.abs(residual) + self.beta
        share = self.beta / total
        return residual / total * (1.0 + share), 2.0 * share * share / total

    def ceiling(self, t: Array) -> Array:
        total = np.abs(t - self.target) + self.beta
        return (1.0 + self.beta / total) / total


class LeastSquares(RowCost):
    """(y - t)²."""

    def loss(self, t: Array) -> Array:
        return np.square(t - self.target)

    def slopes(self, t: Array) -> tuple[Array, Array]:
        return 2.0 * (t - self.target), np.full(len(t), 2.0)

    def ceiling(self, t: Array) -> Array:
        return np.full(len(t), 2.0)
