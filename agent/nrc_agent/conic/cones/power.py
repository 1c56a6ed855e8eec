"""Three-dimensional power cones: s₀ᵃ s₁ᵇ ≥ |s₂|, with s₀, s₁ ≥ 0. Each cone has its own exponent a, and b = 1 - a.

The dual cone is p ≥ |z₂|, where p = (z₀ / a)ᵃ (z₁ / b)ᵇ. Its barrier is F(z) = -log(p - z₂) - log(p + z₂) - b log z₀ -
a log z₁ (Chares, "Cones and interior-point algorithms for structured convex optimization involving powers and
exponentials").
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Sizes, dot
from nrc_agent.conic.cones.nonsymmetric import Nonsymmetric

_NEWTON_STEPS = 8  # They begin within a factor of about 2 of the root, so this many give all digits.


class Power(Nonsymmetric):
    key = "power"
    title = "power"
    leading_rows = (0, 1)

    def __init__(self, exponents: Sequence[float]) -> None:
        super().__init__(len(exponents))
        self._exponents = np.column_stack((exponents, np.subtract(1.0, exponents)))  # It has a and b in each row.

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        return [float(exponent) for exponent in dimensions.p3d], np.arange(3 * len(dimensions.p3d))

    @classmethod
    def of(cls, sizes: list[float]) -> list[Self]:
        return [cls(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.PowerConeT(float(exponent)) for exponent in self._exponents[:, 0]]

    def unit(self) -> Array:
        return _with_last(np.sqrt(1 + self._exponents), 0.0).ravel()

    def unit_exponents(self) -> Array:
        return np.concatenate((np.broadcast_to(np.eye(2), (self.count, 2, 2)), self._exponents[:, None]), axis=1)

    def barrier(self, z: Array) -> "_Barrier":
        return _Barrier(z, self._exponents)

    def central_multiplier(self, s: Array) -> Array:
        """With t = (1 - z₂² / p²) / 2, the first two equations give z₀ and z₁, and Newton's method solves the last."""
        exponents = self._exponents
        rates = exponents[:, ::-1] / exponents
        share_squared = (s[:, 2:] / _mean(s[:, :2], exponents)) ** 2
        t = (1 - share_squared) / 2
        for _ in range(_NEWTON_STEPS):
            growth = share_squared * _mean(1 + rates * t, exponents) ** 2
            slope = 2 + 2 * growth * dot(exponents, rates / (1 + rates * t))
            t = t - (growth - 1 + 2 * t) / slope
        leading = (exponents / t + exponents[:, ::-1]) / s[:, :2]
        return _with_last(leading, -s[:, 2:] * t * _mean(leading / exponents, exponents) ** 2)

    def are_inside(self, s: Array, z: Array) -> Mask:
        exponents = self._exponents
        holds = _mean(s[:, :2], exponents) > np.abs(s[:, 2:])
        dual_holds = _mean(z[:, :2] / exponents, exponents) > np.abs(z[:, 2:])
        return np.asarray(holds & dual_holds)  # A negative entry gives NaN, and so fails.

    def clipped(self, s: Array) -> Array:
        return self._clipped(s, 1.0)

    def dual_clipped(self, z: Array) -> Array:
        return self._clipped(z, self._exponents)

    def _clipped(self, point: Array, divisors: Array | float) -> Array:
        point = self._stacked(point)
        leading = np.maximum(point[:, :2], 0.0)
        bound = _mean(leading / divisors, self._exponents)
        return _with_last(leading, np.clip(point[:, 2:], -bound, bound)).ravel()


class _Barrier:
    """F and its derivatives, at the point in each row."""

    def __init__(self, z: Array, exponents: Array) -> None:
        p = _mean(z[:, :2] / exponents, exponents)
        self._inverses = _with_last(1 / z[:, :2], 0.0)
        self._weights = _with_last(exponents[:, ::-1], 0.0)  # These are the factors of the two plain logarithms.
        self._log_p_gradient = _with_last(exponents, 0.0) * self._inverses
        # The Hessian of p is minus the outer product of `bend`, times `curvature`.
        self._bend = self._inverses * np.array([1.0, -1.0, 0.0])
        self._curvature = p * exponents[:, :1] * exponents[:, 1:]
        # Each of the first two logarithms has a distance p ± z₂, and that distance's gradient divided by it.
        self._distances = [p + sign * z[:, 2:] for sign in (-1, 1)]
        self._slopes = [
            _with_last(p * self._log_p_gradient[:, :2], sign) / distance
            for sign, distance in zip((-1, 1), self._distances, strict=True)
        ]

    @property
    def gradient(self) -> Array:
        return np.asarray(-sum(self._slopes) - self._weights * self._inverses)

    @property
    def hessian_factor(self) -> Array:
        bending = self._bend * np.sqrt(sum(self._curvature / distance for distance in self._distances))
        plain = (np.sqrt(self._weights) * self._inverses * np.eye(3)[entry] for entry in (0, 1))
        return np.stack((*self._slopes, bending, *plain), axis=2)

    def solve(self, right: Array) -> Array:
        """It substitutes twice with the triangle from the factor's QR decomposition."""
        triangle = np.asarray(np.linalg.qr(self.hessian_factor.transpose(0, 2, 1), mode="r"))
        solution = right.copy()
        for row in range(3):
            solution[:, row] -= dot(triangle[:, :row, row], solution[:, :row])[:, 0]
            solution[:, row] /= triangle[:, row, row]
        for row in reversed(range(3)):
            solution[:, row] -= dot(triangle[:, row, row + 1 :], solution[:, row + 1 :])[:, 0]
            solution[:, row] /= triangle[:, row, row]
        return solution

    def third(self, a: Array, b: Array) -> Array:
        bend = self._bend
        bend_a = dot(bend, a)
        bend_b = dot(bend, b)
        bent_a = -self._curvature * bend_a * bend
        bent_b = -self._curvature * bend_b * bend
        turning = bend * self._inverses * (bend_b * a + bend_a * b)
        p_third = self._curvature * (turning - bend_a * bend_b * self._log_p_gradient)
        total = -2 * self._weights * a * b * self._inverses**3
        for distance, slope in zip(self._distances, self._slopes, strict=True):
            slope_a = dot(slope, a)
            slope_b = dot(slope, b)
            total += slope * (dot(bent_a, b) / distance - 2 * slope_a * slope_b)
            total += (slope_a * bent_b + slope_b * bent_a - p_third) / distance
        return np.asarray(total)


def _mean(pairs: Array, exponents: Array) -> Array:
    """Returns the weighted geometric mean of each row, as a column."""
    return np.asarray((pairs**exponents).prod(axis=1, keepdims=True))


def _with_last(pairs: Array, last: Array | float) -> Array:
    return np.hstack((pairs, np.broadcast_to(last, (len(pairs), 1))))
