"""The product of a programme's cones. Their rows follow one another, and all auxiliaries come after all rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import TINY, Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.cones.base import Cone, Entries, diagonal_entries, joined


class Product(Cone):
    def __init__(self, cones: Sequence[Cone]) -> None:
        self.factors = [cone for cone in cones if cone.size]
        super().__init__(count=1, width=sum(cone.size for cone in cones))
        self.auxiliaries = sum(cone.auxiliaries for cone in cones)
        self.is_polyhedral = all(cone.is_polyhedral for cone in self.factors)

    def _parts(self) -> Iterator[tuple[Cone, slice]]:
        start = 0
        for cone in self.factors:
            yield cone, slice(start, start + cone.size)
            start += cone.size

    def _by_row(self, of_part: Callable[[Cone, slice], Array]) -> Array:
        return np.concatenate([np.zeros(0), *(of_part(cone, rows) for cone, rows in self._parts())])

    @cached_property
    def cone_of_row(self) -> Indices:
        is_first = self._by_row(lambda cone, _: 1.0 * (np.arange(cone.size) % cone.width == 0))
        return np.cumsum(is_first, dtype=np.intp) - 1

    @cached_property
    def leading(self) -> Indices:
        """The leading rows of all its cones."""
        return np.flatnonzero(self._by_row(lambda cone, _: _is_leading(cone)))

    @cached_property
    def exponents(self) -> sparse.csr_array:
        """It takes the logarithms of the `leading` rows' units to those of all rows' units."""
        parts = [diagonal_entries(np.zeros(0))]
        for cone, rows in self._parts():
            leading = len(cone.leading_rows)
            exponents = np.broadcast_to(cone.unit_exponents(), (cone.count, cone.width, leading))
            which, row, column = np.nonzero(exponents)
            first_column = np.searchsorted(self.leading, rows.start)
            places = (rows.start + which * cone.width + row, first_column + which * leading + column)
            parts.append(Entries(*places, exponents[which, row, column]))
        entries = joined(parts)
        return sparse.csr_array((entries.values, (entries.rows, entries.columns)), shape=(self.size, len(self.leading)))

    def spread(self, sizes: Array) -> Array:
        """Returns, for each row, the size that follows from those of its cone's leading rows."""
        if self.is_polyhedral:  # Each row is a cone of its own.
            return np.maximum(sizes, TINY)
        return np.asarray(np.exp(self.exponents @ np.log(np.maximum(sizes[self.leading], TINY))))

    @cached_property
    def is_equality(self) -> NDArray[np.bool_]:
        return np.asarray(self._by_row(lambda cone, _: np.full(cone.size, cone.degree)) == 0)

    @cached_property
    def is_inequality(self) -> NDArray[np.bool_]:
        widths = self._by_row(lambda cone, _: np.full(cone.size, cone.width))
        return np.asarray((widths == 1) & ~self.is_equality)

    @property
    def degree(self) -> int:
        return sum(cone.degree for cone in self.factors)

    def unit(self) -> Array:
        return self._by_row(lambda cone, _: cone.unit())

    def central_pair(self, units: Array) -> tuple[Array, Array]:
        s = np.empty(self.size)
        z = np.empty(self.size)
        for cone, rows in self._parts():
            s[rows], z[rows] = cone.central_pair(units[rows])
        return s, z

    def centre(self, z: Array) -> Array:
        return self._by_row(lambda cone, rows: cone.centre(z[rows]))

    def scaling(self, s: Array, z: Array) -> Entries:
        parts = [diagonal_entries(np.zeros(0))]
        next_auxiliary = self.size
        for cone, rows in self._parts():
            places = np.append(np.arange(rows.start, rows.stop), next_auxiliary + np.arange(cone.auxiliaries))
            next_auxiliary += cone.auxiliaries
            own = cone.scaling(s[rows], z[rows])
            parts.append(Entries(places[own.rows], places[own.columns], own.values))
        return joined(parts)

    def second_order(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        return self._by_row(lambda cone, rows: cone.second_order(s[rows], z[rows], ds[rows], dz[rows]))

    def longest_step(self, s: Array, z: Array, ds: Array, dz: Array) -> float:
        return float(self.longest_steps(s, z, ds, dz).min(initial=inf))

    def longest_steps(self, s: Array, z: Array, ds: Array, dz: Array) -> Array:
        return self._by_row(lambda cone, rows: cone.longest_steps(s[rows], z[rows], ds[rows], dz[rows]))

    def clipped(self, s: Array) -> Array:
        return self._by_row(lambda cone, rows: cone.clipped(s[rows]))

    def dual_clipped(self, z: Array) -> Array:
        return self._by_row(lambda cone, rows: cone.dual_clipped(z[rows]))


def _is_leading(cone: Cone) -> Array:
    return np.tile(np.isin(np.arange(cone.width), cone.leading_rows), cone.count).astype(float)
