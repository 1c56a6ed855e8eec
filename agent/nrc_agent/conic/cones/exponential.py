"""Exponential cones: s₁ exp(s₀ / s₁) ≤ s₂, with s₁ > 0.

The dual cone has the barrier F(z) = -log ψ - log(-z₀) - log z₂, where ψ = z₁ - z₀ - z₀ log(-z₂ / z₀). The scaling and
the corrector are those of Dahl and Andersen, "A primal-dual interior-point algorithm for nonsymmetric exponential-cone
optimization". H takes z to s, and also the z that is central for s to the s that is central for z.

Near the answer H has a condition number of 1 / μ², which no Schur complement survives. So it is given as R Rᵀ, with an
auxiliary unknown for each column of R.
"""

from types import ModuleType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Entries, Sizes, UsersCone, joined

_UNIT = np.array([-1.051383945322714, 0.556409619469370, 1.258967884768947])  # solves z = -∇F(z)
_ALL_BUT_CENTRAL = 1e-7  # nearer than this, the second secant condition is mostly rounding
_LONGEST = 2.0  # no caller needs to know of longer steps
_BISECTIONS = 14
_ROOM = 0.95  # of the way to the boundary. Nearer to it this cone's scaling is poor, and later steps are short


class Exponential(UsersCone):
    key = "exponential"
    title = "exponential"

    def __init__(self, count: int) -> None:
        super().__init__(count, width=3)
        self.auxiliaries = self.size

    @classmethod
    def read(cls, dimensions: Any) -> tuple[Sizes, Indices]:
        return int(dimensions.exp), np.arange(3 * dimensions.exp)

    @classmethod
    def of(cls, sizes: int) -> list[Self]:
        return [cls(sizes)]

    def for_clarabel(self, clarabel: ModuleType) -> list[object]:
        return [clarabel.ExponentialConeT() for _ in range(self.count)]

    @property
    def degree(self) -> int:
        return self.size

    def unit(self) -> Array:
        return np.tile(_UNIT, self.count)

    def centre(self, z: Array) -> Array:
        return -_Barrier(self._stacked(z)).gradient.ravel()

    def scaling(self, s: Array, z: Array) -> Entries:
        s = self._stacked(s)
        z = self._stacked(z)
        barrier = _Barrier(z)
        central_s = -barrier.gradient
        central_z = _central_multiplier(s)
        mu = _dot(s, z) / 3
        s_off = s - mu * central_s
        off_centre = _dot(s_off, z - mu * central_z)
        is_off_centre = off_centre > 3 * mu * _ALL_BUT_CENTRAL

        # A BFGS update of μ ∇²F for each secant condition. It takes a direction out of the factor, and adds a column.
        factor = _projected(np.sqrt(mu)[:, None] * barrier.hessian_factor, z)
        factor = np.where(is_off_centre[:, None], _projected(factor, central_z), factor)
        added = (s / np.sqrt(3 * mu), np.where(is_off_centre, s_off / np.sqrt(np.abs(off_centre)), 0.0))
        columns = np.concatenate((np.stack(added, axis=1), factor.transpose(0, 2, 1)), axis=1)
        transposed_root = np.asarray(np.linalg.qr(columns, mode="r"))

        auxiliary, row = np.triu_indices(3)
        starts = 3 * np.arange(self.count)[:, None]
        auxiliaries = self.size + np.arange(self.size)
        return joined(
            [
                Entries(starts + row, self.size + starts + auxiliary, transposed_root[:, auxiliary, row]),
                Entries(auxiliaries, auxiliaries, -np.ones(self.size)),
            ]
        )

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        barrier = _Barrier(self._stacked(z))
        return -barrier.third(self._stacked(dz), barrier.solve(self._stacked(ds))).ravel() / 2

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        s, z, ds, dz = map(self._stacked, (s, z, ds, dz))
        inside = 0.0
        outside = _LONGEST
        for _ in range(_BISECTIONS):
            length = (inside + outside) / 2
            if _is_inside(s + length * ds).all() and _is_inside(_as_primal(z + length * dz)).all():
                inside = length
            else:
                outside = length
        return _ROOM * inside

    def violation(self, s: Array) -> Array:
        """The least of three mends: raise s₂, lower s₀, or move to the face where s₁ = 0."""
        first, middle, last = self._stacked(s).T
        by_last = np.where(middle > 0, middle * np.exp(first / middle) - last, np.inf)
        by_first = np.where((middle > 0) & (last > 0), first - middle * np.log(last / middle), np.inf)
        to_face = np.maximum.reduce([first, np.abs(middle), -last])
        return np.repeat(np.maximum(np.minimum.reduce([by_last, by_first, to_face]), 0.0), 3)

    def dual_violation(self, z: Array) -> Array:
        return self.violation(_as_primal(self._stacked(z)).ravel())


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
        """Four columns for each point, whose outer products add up to the Hessian."""
        bending = self._bend / np.sqrt(-self._z[:, :1] * self._psi)
        plain = (self._inverses * np.eye(3)[entry] for entry in (0, 2))
        return np.stack((self._psi_gradient / self._psi, bending, *plain), axis=2)

    def solve(self, right: Array) -> Array:
        """With the Hessian, in closed form, because near the boundary it is too ill-conditioned to be factored."""
        first, _, last = self._z.T
        psi = self._psi[:, 0]
        reduced = right - right[:, 1:2] * self._psi_gradient  # the middle entry is eliminated
        relative = self._z * reduced
        shift = first / (psi - 2 * first) * (relative[:, 0] - relative[:, 2])
        solution = np.stack((first * (relative[:, 0] + shift), 0 * psi, last * (relative[:, 2] - shift)), axis=1)
        solution[:, 1:2] = right[:, 1:2] * self._psi**2 - _dot(self._psi_gradient, solution)
        return solution

    def third(self, a: Array, b: Array) -> Array:
        """∇³F[a, b]."""
        first = self._z[:, :1]
        last = self._z[:, 2:]
        psi = self._psi
        slope_a = _dot(self._psi_gradient, a) / psi
        slope_b = _dot(self._psi_gradient, b) / psi
        bent_a = self._bend * _dot(self._bend, a) / first
        bent_b = self._bend * _dot(self._bend, b) / first
        lasts = a[:, 2:] * b[:, 2:] / last**2
        mixed = (a[:, :1] * b[:, 2:] + a[:, 2:] * b[:, :1]) / last**2
        psi_third = np.hstack((lasts - a[:, :1] * b[:, :1] / first**2, 0 * psi, mixed - 2 * first * lasts / last))
        of_psi = self._psi_gradient * (_dot(bent_a, b) / psi - 2 * slope_a * slope_b)
        return np.asarray(
            (of_psi + slope_a * bent_b + slope_b * bent_a - psi_third) / psi - 2 * a * b * self._inverses**3
        )


def _central_multiplier(s: Array) -> Array:
    """The z at which -∇F is s."""
    from scipy.special import wrightomega  # It is slow to load, and most problems have no such cone.

    first, middle, last = s.T
    omega = wrightomega(1 - first / middle - np.log(middle / last))
    z_first = 1 / ((1 - omega) * middle)
    z_middle = z_first * (1 + np.log(omega * middle / last)) + 1 / middle
    return np.stack((z_first, z_middle, omega / ((omega - 1) * last)), axis=1)


def _as_primal(z: Array) -> Array:
    """A linear map that takes the dual cone onto the primal one."""
    return np.stack((z[:, 0] - z[:, 1], -z[:, 0], z[:, 2]), axis=1)


def _is_inside(s: Array) -> NDArray[np.bool_]:
    first, middle, last = s.T
    return np.asarray((middle > 0) & (last > 0) & (middle * np.log(last / middle) > first))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(axis=1, keepdims=True))


def _projected(factors: Array, a: Array) -> Array:
    """A factor of M - M a aᵀ M / aᵀ M a, from one of M."""
    image = np.einsum("kij,ki->kj", factors, a)
    return np.asarray(factors - np.einsum("kij,kj,kl->kil", factors, image, image / _dot(image, image)))
