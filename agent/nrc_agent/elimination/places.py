"""Where each set of entries lies in one agent's front."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_protocol.fronts import Front


@dataclass(frozen=True)
class Places:
    """Each field has places among the front's `size` entries, in rising order. `below` has them by child."""

    size: int
    held: Indices
    separator: Indices
    below: Mapping[int, Indices]

    @classmethod
    def of(cls, front: Front) -> "Places":
        entries = np.array(front.entries, dtype=np.intp)
        held = set(front.held)
        return cls(
            size=len(entries),
            held=np.flatnonzero([entry in held for entry in front.entries]),
            separator=np.searchsorted(entries, front.separator),
            below={child: np.searchsorted(entries, theirs) for child, theirs in front.below.items()},
        )

    @classmethod
    def at_the_top(cls, size: int) -> "Places":
        """Returns those of the root's task, which eliminates all that has come up to it."""
        return cls(size, np.arange(size), np.arange(0), {})

    @cached_property
    def eliminated(self) -> Indices:
        return np.delete(np.arange(self.size), self.separator)

    def with_entry(self, at: int) -> "Places":
        """Returns them with one more entry at that place, which all agents hold."""

        def widened(places: Indices) -> Indices:
            return np.concatenate((places[places < at], [at], places[places >= at] + 1))

        below = {child: widened(theirs) for child, theirs in self.below.items()}
        return Places(self.size + 1, widened(self.held), widened(self.separator), below)

    def joined(self, of_separator: Array, of_eliminated: Array) -> Array:
        """Returns the values of the whole front. The entries lie along the last axis."""
        whole = np.empty((*of_eliminated.shape[:-1], self.size))
        whole[..., self.separator] = of_separator
        whole[..., self.eliminated] = of_eliminated
        return whole

    def completed(self, of_separator: Array, own: Array) -> Array:
        """The same, where `own` has values for the whole front. Those of the parent take the place of some."""
        return self.joined(of_separator, own[..., self.eliminated])
