"""Estimates of which each agent has only a part.

An agent's *whole* estimate has its own values of the entries that it holds. Each other entry is filled in from the
first agent that holds it. Results, errors and plots are of those whole estimates, which are built only if asked for.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from nrc_agent.common.arrays import LEAST_SIZE, Array, scale_of
from nrc_protocol.fronts import Front


class Held:
    """`by_agent` has the entries that each agent holds, of n in all.

    *Values* are those of all agents' held entries, one agent's after another's. Any leading axes are kept.
    """

    def __init__(self, by_agent: Sequence[Sequence[int]], n: int) -> None:
        self.by_agent = [list(own) for own in by_agent]
        self.counts = np.array([len(own) for own in by_agent])
        self.widest = int(self.counts.max())
        self.entries = np.array([entry for own in by_agent for entry in own], dtype=np.intp)
        self.agents = np.repeat(np.arange(len(by_agent)), self.counts)
        self._n = n
        self._is_value = np.arange(self.widest) < self.counts[:, None]
        self._at_first_holder = np.unique(self.entries, return_index=True)[1]

    @classmethod
    def of(cls, fronts: Sequence[Front | None], n: int) -> Self | None:
        return cls([front.held for front in fronts if front], n) if any(fronts) else None

    def values_in(self, rows: Array) -> Array:
        """`rows` has one for each agent, which begins with its held entries, and is padded to the widest."""
        return rows[..., self._is_value]

    def rows_of(self, values: Array) -> Array:
        rows = np.full((*values.shape[:-1], *self._is_value.shape), np.nan)
        rows[..., self._is_value] = values
        return rows

    def filling(self, values: Array) -> Array:
        """Returns x as the first holder of each entry has it."""
        return values[..., self._at_first_holder]

    def whole(self, values: Array) -> Array:
        """Returns each agent's whole estimate, in a row."""
        whole = np.repeat(self.filling(values)[..., None, :], len(self.counts), axis=-2)
        whole[..., self.agents, self.entries] = values
        return whole

    def mean(self, values: Array) -> Array:
        """Returns the mean of the whole estimates of one round. Where the holders agree, it has their very bits."""
        filling = self.filling(values)
        with np.errstate(all="ignore"):
            return filling + np.bincount(self.entries, values - filling[self.entries], self._n) / len(self.counts)

    def errors(self, values: Array, centre: Array | None) -> Array:
        """Returns the relative square distance of each whole estimate of a round from the centre, or from the mean."""
        centre = self.mean(values) if centre is None else centre
        with np.errstate(all="ignore"):
            of_filling = np.square(self.filling(values) - centre)
            excess = np.square(values - centre[self.entries]) - of_filling[self.entries]
            squares = of_filling.sum() + np.bincount(self.agents, excess, len(self.counts))
            return np.asarray(np.maximum(squares, 0.0) / scale_of(centre) ** 2)

    def own_errors(self, values: Array, centre: Array | None) -> Array:
        """Returns each agent's relative distance from the centre, or from the mean, in the entries that it holds."""
        centre = self.mean(values) if centre is None else centre
        with np.errstate(all="ignore"):
            squares = np.bincount(self.agents, np.square(values - centre[self.entries]), len(self.counts))
            sizes = np.bincount(self.agents, np.square(centre[self.entries]), len(self.counts))
            return np.asarray(np.sqrt(squares) / np.maximum(np.sqrt(sizes), LEAST_SIZE))
