"""Adds terms that have different entries. The multifrontal method calls that an *extend-add*."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array, triangle_entries, triangle_size
from nrc_agent.common.sparse import Indices

_SMALL = 100  # Up to this many entries, finding the places takes longer than adding, and they take little memory.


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
        targets = _kept_targets if len(places) <= _SMALL else _targets
        total[targets(self, len(total) - self.length(size), size, places.tobytes())] += term


def _targets(layout: TermLayout, numbers: int, size: int, given: bytes) -> Indices:
    """Returns the place in the total of each number of a term."""
    places = np.frombuffer(given, np.intp)
    targets = [np.arange(numbers), (numbers + size * np.arange(layout.vectors)[:, None] + places).ravel()]
    if layout.has_matrix:
        rows, columns = (places[side] for side in np.divmod(triangle_entries(len(places)), max(len(places), 1)))
        targets.append(numbers + layout.vectors * size + rows * (2 * size - rows - 1) // 2 + columns)
    return np.concatenate(targets)


_kept_targets = lru_cache(maxsize=64)(_targets)
