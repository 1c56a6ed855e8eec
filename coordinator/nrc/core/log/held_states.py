"""states.csv in version 2 of a run folder, which has only the entries that each agent holds.

Its columns are `round`, `agent`, `entry` and `value`, where `entry` is a place in the run's variables, from 0. The
first logged round has a line for every entry of every agent. A later one has lines only for values that have changed.
"""

import csv
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from nrc.common.text import id_cell, logged_forms
from nrc.core.log.held import Held
from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices

COLUMNS = ("round", "agent", "entry", "value")


class Changes(NamedTuple):
    """The lines of the file. A place is one among the values, as `Held` orders them."""

    rounds: Array
    places: Indices
    values: Array

    def values_in(self, rounds: Array, held: Held) -> Array:
        """Returns the values in each of those rounds, which rise."""
        at = np.searchsorted(rounds, self.rounds)
        lines = np.flatnonzero(at < len(rounds))
        latest = np.full((len(rounds), len(held.entries)), -1)
        np.maximum.at(latest, (at[lines], self.places[lines]), lines)
        return np.asarray(np.append(self.values, np.nan)[np.maximum.accumulate(latest, axis=0)])


def read_changes(lines: Iterable[str], names: Sequence[str], held: Held) -> Changes:
    """`lines` come after the header. It raises ValueError or LookupError if one is damaged."""
    agents = {form: agent for agent, name in enumerate(names) for form in logged_forms(name)}
    places = {pair: place for place, pair in enumerate(zip(held.agents.tolist(), held.entries.tolist(), strict=True))}
    cells = (
        (float(round_), places[agents[name], int(entry)], float(value))
        for round_, name, entry, value in csv.reader(lines)
    )
    table = np.fromiter(chain.from_iterable(cells), float).reshape(-1, 3)
    if (np.diff(table[:, 0]) < 0).any():
        raise ValueError("its rounds are out of order")
    return Changes(table[:, 0], table[:, 1].astype(np.intp), table[:, 2])


class ChangeWriter:
    """`last` has the values that the file ends on, if it has any."""

    def __init__(self, names: Sequence[str], held: Held, last: Array | None) -> None:
        ids = [id_cell(name) for name in names]
        pairs = zip(held.agents.tolist(), held.entries.tolist(), strict=True)
        self._middles = [f",{ids[agent]},{entry}," for agent, entry in pairs]
        self._last = last

    def lines(self, round_: int, values: Array) -> str:
        # The bits are compared, since NaN is not equal to itself.
        is_new = np.full(len(values), True) if self._last is None else values.view("u8") != self._last.view("u8")
        self._last = values
        pairs = zip(np.flatnonzero(is_new).tolist(), values[is_new].tolist(), strict=True)
        return "".join(f"{round_}{self._middles[place]}{value!r}\n" for place, value in pairs)
