"""Costs given by a formula rather than by data."""

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost


class Exponential(Cost):
    """c exp(a x) + d exp(-b x), summed over the entries of x."""

    def __init__(self, a: float, b: float, c: float, d: float) -> None:
        self.a, self.b = a, b
        with np.errstate(divide="ignore"):
            self._log_c, self._log_d = np.log(c), np.log(d)

    def _terms(self, x: Array) -> tuple[Array, Array]:
        # With the factor inside the exponent, a term overflows only if its true value does.
        return np.exp(self.a * x + self._log_c), np.exp(self._log_d - self.b * x)

    def value(self, x: Array) -> float:
        return float(np.sum(self._terms(x)))

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        rising, falling = self._terms(x)
        return self.a * rising - self.b * falling, self.a**2 * rising + self.b**2 * falling

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, diagonal = self.jacobi(x)
        return gradient, np.diag(diagonal)


class Quadratic(Cost):
    """½ (x - b)ᵀ A (x - b). `a` is the matrix A, or its diagonal."""

    def __init__(self, a: Array, b: Array) -> None:
        self.a, self.b = a, b

    def value(self, x: Array) -> float:
        return float(0.5 * (x - self.b).dot(self.gradient(x)))

    def product(self, x: Array, vector: Array) -> Array:
        return self.a @ vector if self.a.ndim == 2 else self.a * vector

    def gradient(self, x: Array) -> Array:
        return self.product(x, x - self.b)

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        return self.gradient(x), self.a.diagonal() if self.a.ndim == 2 else self.a

    def newton(self, x: Array) -> tuple[Array, Array]:
        return self.gradient(x), self.a if self.a.ndim == 2 else np.diag(self.a)
