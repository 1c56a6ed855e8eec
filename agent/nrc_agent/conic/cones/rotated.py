"""Rotated second-order cones: 2 s₀ s₁ ≥ |s₂|², with s₀, s₁ ≥ 0, where s₂ is all the other rows.

CVXPY writes every square, root, power and reciprocal as the second-order cone a + b ≥ |(a - b, 2 x)|. Where a is a
million times b, the first two rows then agree in six digits, and b is lost in their difference. So such a cone's rows
are turned by 45°, which gives a and b a row each, and a unit each.

The cone stays the same if s₀ is divided, and s₁ multiplied, by any k > 0. Each operation here picks the k that makes
them alike, turns back to the second-order cone, and does its work there.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array, irregular
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Cone, Entries, dot, joined, shrunk
from nrc_agent.conic.cones.second_order import SecondOrder, low_rank_scaling

_HALF_ROOT = sqrt(0.5)
_ALIKE = 1e-12  # Two rows' fingerprints that are this near differ only by rounding.


class Rotated(Cone):
    leading_rows = (0, 1)

    def __init__(self, count: int, width: int) -> None:
        super().__init__(count, width)
        self._upright = SecondOrder(count, width)
        self.auxiliaries = self._upright.auxiliaries

    @property
    def degree(self) -> int:
        return self.count

    def unit(self) -> Array:
        return _turned(self._stacked(self._upright.unit())).ravel()

    def unit_exponents(self) -> Array:
        return np.vstack((np.eye(2), np.full((self.width - 2, 2), 0.5)))[None]

    def centre(self, z: Array) -> Array:
        z = self._stacked(z)
        determinant = 2 * z[:, :1] * z[:, 1:2] - dot(z[:, 2:], z[:, 2:])
        return np.ravel(np.hstack((z[:, 1::-1], -z[:, 2:])) / determinant)

    def scaling(self, s: Array, z: Array) -> Entries:
        stretch = self._stretch(s, z)
        upright = low_rank_scaling(_turned(self._stacked(s) / stretch), _turned(self._stacked(z) * stretch))
        # Turning mixes the first two entries of the diagonal, and so adds one entry beside it.
        diagonal = upright.diagonal.copy()
        diagonal[:, :2] = diagonal[:, :2].mean(axis=1, keepdims=True)
        beside = upright.weight[:, 0] * (upright.diagonal[:, 0] - upright.diagonal[:, 1]) / 2
        turned = upright._replace(
            diagonal=diagonal * stretch**2, u=_turned(upright.u) * stretch, v=_turned(upright.v) * stretch
        )
        starts = self.width * np.arange(self.count)
        return joined([turned.entries(), Entries(starts, starts + 1, beside)])

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        corrector = self._upright.second_order(*self._upright_points(s, z, ds, dz))
        return np.ravel(_turned(self._stacked(corrector)) * self._stretch(s, z))

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        return self._upright.longest_step(*self._upright_points(s, z, ds, dz))

    def clipped(self, s: Array) -> Array:
        s = self._stacked(s)
        leading = np.maximum(s[:, :2], 0.0)
        return np.hstack((leading, shrunk(s[:, 2:], np.sqrt(2 * leading[:, :1] * leading[:, 1:])))).ravel()

    def _stretch(self, s: Array, z: Array) -> Array:
        """Returns (k, 1 / k, 1, ...) for each cone. Near the answer s₀ / s₁ = z₁ / z₀, so one k suits both."""
        s = self._stacked(s)
        z = self._stacked(z)
        k = (s[:, :1] / s[:, 1:2]) ** 0.25 * (z[:, 1:2] / z[:, :1]) ** 0.25
        return np.hstack((k, 1 / k, np.ones((self.count, self.width - 2))))

    def _upright_points(self, s: Array, z: Array, ds: Array, dz: Array) -> list[Array]:
        stretch = self._stretch(s, z)
        factors = (1 / stretch, stretch, 1 / stretch, stretch)
        return [_turned(self._stacked(one) * by).ravel() for one, by in zip((s, z, ds, dz), factors, strict=True)]


def _turned(a: Array) -> Array:
    """Takes either kind of cone to the other."""
    return np.hstack((_HALF_ROOT * (a[:, :1] + a[:, 1:2]), _HALF_ROOT * (a[:, :1] - a[:, 1:2]), a[:, 2:]))


class Turning(NamedTuple):
    """The orthogonal map to a problem's new rows. It adds before it scales, so that what should cancel does."""

    cones: list[Cone]
    sums: sparse.csr_array  # Its entries are 1 and -1.
    scales: Array

    def of_rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        if self.sums.nnz == len(self.scales):  # No cone is turned, so a copy would only take memory.
            return rows
        return sparse.csr_array(sparse.diags_array(self.scales) @ (self.sums @ rows))

    def of_values(self, values: Array) -> Array:
        return np.asarray(self.scales * (self.sums @ values))

    def undone(self, z: Array) -> Array:
        return np.asarray(self.sums.T @ (self.scales * z))


def turning_for(cones: Sequence[Cone], rows: sparse.csr_array) -> Turning:
    """Turns each second-order cone in which another row has the first row's coefficients, but for their signs.

    Any second-order cone may be turned, so a wrong guess does no harm.
    """
    size = rows.shape[0]
    fingerprints = abs(rows) @ np.abs(irregular(rows.shape[1], draw=0))
    turned_cones: list[Cone] = []
    order = np.arange(size)
    starts = np.zeros(0, dtype=np.intp)
    end = 0
    for cone in cones:
        places = end + np.arange(cone.size).reshape(cone.count, cone.width)
        end += cone.size
        if not isinstance(cone, SecondOrder) or cone.width < 3:
            turned_cones.append(cone)
            continue
        upright, rotated = _sorted_out(places, fingerprints)
        order[places] = np.vstack((upright, rotated))
        starts = np.append(starts, places[len(upright) :, 0])
        turned_cones += [SecondOrder(len(upright), cone.width), Rotated(len(rotated), cone.width)]

    signs = np.ones(size)
    signs[starts + 1] = -1.0
    pairs = np.append(starts, starts + 1)
    new_rows = np.append(np.arange(size), pairs)
    old_rows = np.concatenate((order, order[starts + 1], order[starts]))
    sums = sparse.csr_array((np.append(signs, np.ones(len(pairs))), (new_rows, old_rows)), shape=(size, size))
    scales = np.ones(size)
    scales[pairs] = _HALF_ROOT
    return Turning(turned_cones, sums, scales)


def _sorted_out(places: Indices, fingerprints: Array) -> tuple[Indices, Indices]:
    """Returns the rows of the cones that stay, and of those to be turned, where the first row's twin comes second."""
    first = fingerprints[places[:, :1]]
    is_twin = np.abs(fingerprints[places[:, 1:]] - first) < _ALIKE * first
    has_twin = is_twin.any(axis=1)
    rotated = places[has_twin]
    twins = (np.arange(len(rotated)), 1 + is_twin[has_twin].argmax(axis=1))
    second = rotated[:, 1].copy()
    rotated[:, 1] = rotated[twins]
    rotated[twins] = second
    return places[~has_twin], rotated
