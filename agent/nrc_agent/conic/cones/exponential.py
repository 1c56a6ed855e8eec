"""Exponential cones: s₁ exp(s₀ / s₁) ≤ s₂, with s₁ > 0.

The dual cone has the barrier F(z) = -log ψ - log(-z₀) - log z₂, where ψ = z₁ - z₀ - z₀ log(-z₂ / z₀).
"""

from types import ModuleType
from typing import Any, Self

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Sizes, dot
from nrc_agent.conic.cones.nonsymmetric import Nonsymmetric

_UNIT = np.array([-1.051383945322714, 0.556409619469370, 1.258967884768947])  # solves z = -∇F(z)


class Exponential(Nonsymmetric):
    key = "exponential"
    title = "exponential"
    leading_rows = (1, 2)

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        return int(dimensions.exp), np.arange(3 * dimensions.exp)

    @classmethod
    def of(cls, sizes: int) -> list[Self]:
        return [cls(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.ExponentialConeT() for _ in range(self.count)]

    def unit(self) -> Array:
        return np.tile(_UNIT, self.count)

    def unit_exponents(self) -> Array:
        """The last row may have a unit of its own, because a factor in it is only a shift of s₀ / s₁."""
        return np.array([[[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]]])

    def central_pair(self, units: Array) -> tuple[Array, Array]:
        units = self._stacked(units)
        shift = np.log(units[:, 2] / units[:, 1])
        s = _UNIT * units
        z = _UNIT / units
        s[:, 0] += shift * s[:, 1]
        z[:, 1] -= shift * z[:, 0]
        return s.ravel(), z.ravel()

    def barrier(self, z: Array) -> "_Barrier":
        return _Barrier(z)

    def central_multiplier(self, s: Array) -> Array:
        from scipy.special import wrightomega  # It is slow to load, and most problems have no such cone.

        first, middle, last = s.T
        omega = wrightomega(1 - first / middle - np.log(middle / last))
        z_first = 1 / ((1 - omega) * middle)
        z_middle = z_first * (1 + np.log(omega * middle / last)) + 1 / middle
        return np.stack((z_first, z_middle, omega / ((omega - 1) * last)), axis=1)

    def are_inside(self, s: Array, z: Array) -> Mask:
        return _is_inside(s) & _is_inside(_as_primal(z))

    def clipped(self, s: Array) -> Array:
        """It lowers s₀, or else moves to the face on which s₁ = 0."""
        first, middle, last = self._stacked(s).T
        is_curved = (middle > 0) & (last > 0)
        largest_first = np.where(is_curved, middle * np.log(last / middle), 0.0)
        return np.column_stack((np.minimum(first, largest_first), middle * is_curved, np.maximum(last, 0.0))).ravel()

    def dual_clipped(self, z: Array) -> Array:
        """It raises z₁, or else moves to the face on which z₀ = 0."""
        first, middle, last = self._stacked(z).T
        is_curved = (first < 0) & (last > 0)
        least_middle = np.where(is_curved, first + first * np.log(-last / first), 0.0)
        return np.column_stack((first * is_curved, np.maximum(middle, least_middle), np.maximum(last, 0.0))).ravel()


class _Barrier:
    """F and its derivatives, at the point in each row."""

    def __init__(self, z: Array) -> None:
        self._z = z
        first, middle, last = z.T
        logarithm = np.log(-last / first)
        self._psi = (middle - first - first * logarithm)[:, None]
        self._psi_gradient = np.stack((-logarithm, np.ones(len(z)), -first / last), axis=1)
        # ψ's Hessian is this vector's outer product, over z₀.
        self._bend = np.stack((np.ones(len(z)), np.zeros(len(z)), -first / last), axis=1)
        self._inverses = np.stack((1 / first, np.zeros(len(z)), 1 / last), axis=1)  # from the two plain logarithms

    @property
    def gradient(self) -> Array:
        return np.asarray(-self._psi_gradient / self._psi - self._inverses)

    @property
    def hessian_factor(self) -> Array:
        bending = self._bend / np.sqrt(-self._z[:, :1] * self._psi)
        plain = (self._inverses * np.eye(3)[entry] for entry in (0, 2))
        return np.stack((self._psi_gradient / self._psi, bending, *plain), axis=2)

    def solve(self, right: Array) -> Array:
        """It has a closed form."""
        first, _, last = self._z.T
        psi = self._psi[:, 0]
        reduced = right - right[:, 1:2] * self._psi_gradient  # the middle entry is eliminated
        relative = self._z * reduced
        shift = first / (psi - 2 * first) * (relative[:, 0] - relative[:, 2])
        solution = np.stack((first * (relative[:, 0] + shift), 0 * psi, last * (relative[:, 2] - shift)), axis=1)
        solution[:, 1:2] = right[:, 1:2] * self._psi**2 - dot(self._psi_gradient, solution)
        return solution

    def third(self, a: Array, b: Array) -> Array:
        first = self._z[:, :1]
        last = self._z[:, 2:]
        psi = self._psi
        slope_a = dot(self._psi_gradient, a) / psi
        slope_b = dot(self._psi_gradient, b) / psi
        bent_a = self._bend * dot(self._bend, a) / first
        bent_b = self._bend * dot(self._bend, b) / first
        lasts = a[:, 2:] * b[:, 2:] / last**2
        mixed = (a[:, :1] * b[:, 2:] + a[:, 2:] * b[:, :1]) / last**2
        psi_third = np.hstack((lasts - a[:, :1] * b[:, :1] / first**2, 0 * psi, mixed - 2 * first * lasts / last))
        of_psi = self._psi_gradient * (dot(bent_a, b) / psi - 2 * slope_a * slope_b)
        return np.asarray(
            (of_psi + slope_a * bent_b + slope_b * bent_a - psi_third) / psi - 2 * a * b * self._inverses**3
        )


def _as_primal(z: Array) -> Array:
    """A linear map that takes the dual cone onto the primal one."""
    return np.stack((z[:, 0] - z[:, 1], -z[:, 0], z[:, 2]), axis=1)


def _is_inside(s: Array) -> Mask:
    first, middle, last = s.T
    return np.asarray((middle > 0) & (last > 0) & (middle * np.log(last / middle) > first))
