"""What the exponential and the power cone share. Each has three rows, and differs from its dual.

F is the dual cone's barrier. The scaling and the corrector are those of Dahl and Andersen, "A primal-dual
interior-point algorithm for nonsymmetric exponential-cone optimization". H takes z to s, and also the z that is central
for s to the s that is central for z.
"""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.conic.cones.base import Entries, UsersCone, dot, factored_entries

_ALL_BUT_CENTRAL = 1e-7  # Nearer to the central path than this, the second secant condition is mostly rounding.
_LONGEST = 2.0  # No caller needs to know of longer steps.
_BISECTIONS = 14  # These find a step to 1e-4, which is the shortest that is ever taken.
_ROOM = 0.95  # A step goes this share of the way to the boundary. Nearer to it the scaling is poor.


class Barrier(Protocol):
    """The derivatives of F, at the point in each row of an array."""

    @property
    def gradient(self) -> Array: ...

    @property
    def hessian_factor(self) -> Array:
        """A few columns for each point, whose outer products add up to the Hessian."""

    def solve(self, right: Array) -> Array:
        """Solves with the Hessian, which near the boundary is too ill-conditioned to be formed."""

    def third(self, a: Array, b: Array) -> Array:
        """Returns ∇³F[a, b]."""


class Nonsymmetric(UsersCone):
    """Its abstract methods take a cone's point in each row."""

    def __init__(self, count: int) -> None:
        super().__init__(count, width=3)
        self.auxiliaries = self.size

    @abstractmethod
    def barrier(self, z: Array) -> Barrier: ...

    @abstractmethod
    def central_multiplier(self, s: Array) -> Array:
        """Returns the z at which -∇F is s."""

    @abstractmethod
    def are_inside(self, s: Array, z: Array) -> Mask:
        """Returns whether s is strictly inside the cone, and z strictly inside its dual."""

    @property
    def degree(self) -> int:
        return self.size

    def centre(self, z: Array) -> Array:
        return -self.barrier(self._stacked(z)).gradient.ravel()

    def scaling(self, s: Array, z: Array) -> Entries:
        s = self._stacked(s)
        z = self._stacked(z)
        barrier = self.barrier(z)
        central_s = -barrier.gradient
        central_z = self.central_multiplier(s)
        mu = dot(s, z) / 3
        s_off = s - mu * central_s
        off_centre = dot(s_off, z - mu * central_z)
        is_off_centre = off_centre > 3 * mu * _ALL_BUT_CENTRAL

        # Each secant condition is a BFGS update of μ ∇²F. It takes a direction out of the factor, and adds a column.
        factor = _projected(np.sqrt(mu)[:, None] * barrier.hessian_factor, z)
        factor = np.where(is_off_centre[:, None], _projected(factor, central_z), factor)
        added = (s / np.sqrt(3 * mu), np.where(is_off_centre, s_off / np.sqrt(np.abs(off_centre)), 0.0))
        columns = np.concatenate((np.stack(added, axis=1), factor.transpose(0, 2, 1)), axis=1)
        return factored_entries(np.asarray(np.linalg.qr(columns, mode="r")))

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        barrier = self.barrier(self._stacked(z))
        return -barrier.third(self._stacked(dz), barrier.solve(self._stacked(ds))).ravel() / 2

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        s, z, ds, dz = map(self._stacked, (s, z, ds, dz))
        inside = 0.0
        outside = _LONGEST
        for _ in range(_BISECTIONS):
            length = (inside + outside) / 2
            if self.are_inside(s + length * ds, z + length * dz).all():
                inside = length
            else:
                outside = length
        return _ROOM * inside


def _projected(factors: Array, a: Array) -> Array:
    """Returns a factor of M - M a aᵀ M / aᵀ M a, given one of M."""
    image = np.einsum("kij,ki->kj", factors, a)
    return np.asarray(factors - np.einsum("kij,kj,kl->kil", factors, image, image / dot(image, image)))
