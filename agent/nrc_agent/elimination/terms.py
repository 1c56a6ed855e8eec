"""Adds terms that have different entries. The multifrontal method calls that an *extend-add*."""

from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array, triangle_entries, triangle_size
from nrc_agent.common.sparse import Indices


class TermLayout(NamedTuple):
    """A term has some numbers, then `vectors` with a value for each entry, and then perhaps a matrix's triangle."""

    vectors: int = 0
    has_matrix: bool = False

    def length(self, entries: int) -> int:
        """Returns the length of all that follows the numbers."""
        return self.vectors * entries + self.has_matrix * triangle_size(entries)

    def add(self, total: Array, size: int, term: Array, places: Indices) -> None:
        """Adds a term, whose entries are at those places, to the total of a front of that size."""
        if len(places) == size:
            total += term
            return
        numbers = len(total) - self.length(size)
        targets = [np.arange(numbers), (numbers + size * np.arange(self.vectors)[:, None] + places).ravel()]
        if self.has_matrix:
            rows, columns = (places[side] for side in np.divmod(triangle_entries(len(places)), max(len(places), 1)))
            targets.append(numbers + self.vectors * size + rows * (2 * size - rows - 1) // 2 + columns)
        total[np.concatenate(targets)] += term
