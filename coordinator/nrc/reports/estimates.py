"""What the figures of a report need of the agents' estimates, whether each agent has all of x or only a part."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from nrc.core.log.held import Held
from nrc.core.log.metrics import own_errors, relative_mse
from nrc.core.log.record import Record
from nrc.reports.figures import thinned
from nrc.results.history import HeldHistory, History
from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices

_MOST_ROUNDS = 600  # No figure shows more, and the values of a large network in all rounds would fill the memory.


class Estimates(ABC):
    """`history` has the rounds that they are for. An array with a first axis for rounds has those."""

    history: History

    @abstractmethod
    def last_mean(self) -> Array: ...

    @abstractmethod
    def of_entry(self, entry: int) -> Array:
        """Returns [round, agent], with NaN for an agent that has no value of its own."""

    @abstractmethod
    def distances(self, frames: Indices, centre: Array | None) -> tuple[Array, Mask]:
        """Returns each agent's relative distance from the centre or the mean, and whether it is there."""

    @abstractmethod
    def mean_square_from(self, centre: Array) -> Array: ...

    @abstractmethod
    def are_at(self, starts: Array) -> Mask:
        """Returns, as [round, agent], whether the agent's estimate is its row of `starts`."""


class _Whole(Estimates):
    def __init__(self, history: History) -> None:
        self.history = history

    def last_mean(self) -> Array:
        last = self.history.x[-1]
        return np.asarray(last[~np.isnan(last).all(axis=1)].mean(axis=0))

    def of_entry(self, entry: int) -> Array:
        return self.history.x[:, :, entry]

    def distances(self, frames: Indices, centre: Array | None) -> tuple[Array, Mask]:
        x = self.history.x[frames]
        has_one = np.asarray(~np.isnan(x).all(axis=2))
        return own_errors(x, centre, has_one), has_one

    def mean_square_from(self, centre: Array) -> Array:
        return relative_mse(self.history.x, centre)

    def are_at(self, starts: Array) -> Mask:
        return np.asarray((self.history.x == starts).all(axis=2))


class _Partial(Estimates):
    """`values` are those of the `held` entries in each round."""

    def __init__(self, history: History, held: Held, values: Array) -> None:
        self.history = history
        self._held = held
        self._values = values

    def last_mean(self) -> Array:
        return self._held.mean(self._values[-1])

    def of_entry(self, entry: int) -> Array:
        places = np.flatnonzero(self._held.entries == entry)
        by_agent = np.full((len(self._values), len(self._held.counts)), np.nan)
        by_agent[:, self._held.agents[places]] = self._values[:, places]
        return by_agent

    def distances(self, frames: Indices, centre: Array | None) -> tuple[Array, Mask]:
        distances = np.array([self._held.own_errors(values, centre) for values in self._values[frames]])
        return distances, np.ones(distances.shape, dtype=bool)

    def mean_square_from(self, centre: Array) -> Array:
        return np.array([self._held.errors(values, centre).mean() for values in self._values])

    def are_at(self, starts: Array) -> Mask:
        held = self._held
        own_starts = starts[held.agents, held.entries if starts.shape[1] > 1 else 0]
        return np.asarray(~(held.rows_of(1.0 * (self._values != own_starts)) > 0).any(axis=2))


def estimates_in(record: Record, history: History) -> Estimates:
    if isinstance(history, HeldHistory):
        history = _thinned(history)
        return _Partial(history, history.held, history.changes.values_in(history.rounds.astype(float), history.held))
    if record.held:
        held = Held(record.held, len(record.logged_variables))
        return _Partial(history, held, history.x[:, held.agents, held.entries])
    return _Whole(history)


def _thinned(history: HeldHistory) -> HeldHistory:
    kept = thinned(len(history.rounds), _MOST_ROUNDS)
    return replace(
        history,
        rounds=history.rounds[kept],
        relative_mse=history.relative_mse[kept],
        disagreement=history.disagreement[kept],
        bytes=history.bytes[kept],
        stopping_measure=history.stopping_measure[kept],
        state={name: values[kept] for name, values in history.state.items()},
    )
