"""method-state.jsonl, which holds the fields of the method's state that run.log_state names.

Its first line has the `format` and the `fields`. Each other line has a `round`, an `agent` and that agent's `state`
after the round. An agent's lines are in the order of its rounds, and those of different agents are interleaved as
they arrived.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import msgspec
import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing
from nrc_agent.common.storage import write_whole

STATE_FILE = "method-state.jsonl"
FORMAT = 1


class _Header(msgspec.Struct):
    format: int
    fields: list[str]


class _Line(msgspec.Struct):
    round: int
    agent: str
    state: msgspec.Raw  # It is decoded only where it is wanted.


class LoggedState(dict[str, Array]):
    """The logged fields by name. Asking for another one gives an error that says how to log it."""

    def __missing__(self, name: str) -> NoReturn:
        logged = f"Only these were: {listing(list(self))}." if self else "No field was."
        raise KeyError(f"{name!r} was not logged. {logged} Run again with set={{'run.log_state': [{name!r}]}}.")


def header_line(fields: Sequence[str]) -> str:
    return json.dumps({"format": FORMAT, "fields": list(fields)}) + "\n"


def state_line(round_: int, agent_as_json: bytes, state: bytes) -> bytes:
    return b'{"round":%d,"agent":%b,"state":%b}\n' % (round_, agent_as_json, state)


def _lines(path: Path) -> Iterator[_Line]:
    """Yields the lines after the header. A last line that was cut short belongs to no logged round."""
    decode = msgspec.json.Decoder(_Line).decode
    number = 1
    try:
        with path.open("rb") as file:
            first = file.readline()
            if first.endswith(b"\n") and (found := msgspec.json.decode(first, type=_Header).format) > FORMAT:
                raise InputError(f"{path}: format {found} is from a later release. Upgrade.")
            for text in file:
                number += 1
                if text.endswith(b"\n"):
                    yield decode(text)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Restore it, or run the scenario again.") from None
    except msgspec.DecodeError as error:
        raise InputError(
            f"{path}, line {number} is damaged ({error}). Restore it, or run the scenario again."
        ) from None


def cut_to_logged_rounds(folder: Path, fields: Sequence[str], last_rounds: Mapping[str, float]) -> None:
    """Drops the lines beyond each agent's last logged round, which a resumed run writes again."""
    path = folder / STATE_FILE
    if not (path.exists() or any(last_rounds.values())):
        return
    kept = [
        state_line(line.round, json.dumps(line.agent).encode(), bytes(line.state))
        for line in _lines(path)
        if line.round <= last_rounds.get(line.agent, 0)
    ]
    write_whole(path, b"".join([header_line(fields).encode(), *kept]))


def _stacked(values: Sequence[Any]) -> Array:
    """Returns the values as the rows of one array. Where they differ in shape, NaN pads each to the largest."""
    try:
        return np.array(values, dtype=float)
    except ValueError:
        arrays = [np.array(value, dtype=float) for value in values]
    axes = max(array.ndim for array in arrays)
    arrays = [array.reshape(array.shape + (1,) * (axes - array.ndim)) for array in arrays]
    padded = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), np.nan)
    for row, array in zip(padded, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return padded


def _by_field(path: Path, lines: Sequence[_Line], fields: Sequence[str]) -> dict[str, Array]:
    try:
        states = [msgspec.json.decode(line.state) for line in lines]
        return {name: _stacked([state[name] for state in states]) for name in fields}
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} has a damaged state. Restore it, or run the scenario again.") from None


def read_states(folder: Path, fields: Sequence[str], names: Sequence[str], own_rounds: Array) -> LoggedState:
    """Returns each field as [entry of the history, agent, ...].

    `own_rounds` says for each entry which round each agent had reached, and is NaN where the agent is absent. An agent
    that has ended a few rounds before the others keeps its last state, as it keeps its last estimate.
    """
    if not (fields and own_rounds.size):
        return LoggedState({name: np.zeros(own_rounds.shape) for name in fields})
    lines = list(_lines(folder / STATE_FILE))
    places_by_agent: dict[str, list[int]] = {}
    for place, line in enumerate(lines):
        places_by_agent.setdefault(line.agent, []).append(place)

    chosen = np.full(own_rounds.shape, -1)
    for agent, name in enumerate(names):
        places = places_by_agent.get(name, [])
        latest = np.searchsorted([lines[place].round for place in places], own_rounds[:, agent], "right") - 1
        known = (latest >= 0) & ~np.isnan(own_rounds[:, agent])
        chosen[known, agent] = np.array(places, dtype=int)[latest[known]]

    logged = LoggedState()
    for name, rows in _by_field(folder / STATE_FILE, lines, fields).items():
        unknown = np.full((1, *rows.shape[1:]), np.nan)  # The place -1 picks this row.
        logged[name] = np.concatenate((rows, unknown))[chosen]
    return logged


def sample_states(
    folder: Path, fields: Sequence[str], rounds: Collection[int], last_agents: Collection[str]
) -> list[tuple[int, dict[str, Array]]]:
    """Returns the fields as [agent, ...] after each of those rounds, and then as `last_agents` ended with them.

    It decodes no other state, so it is quick on a long log.
    """
    path = folder / STATE_FILE
    by_round: dict[int, list[_Line]] = {}
    last: dict[str, _Line] = {}
    for line in _lines(path):
        if line.round in rounds:
            by_round.setdefault(line.round, []).append(line)
        if line.agent in last_agents:
            last[line.agent] = line
    if last:
        by_round[max(line.round for line in last.values())] = list(last.values())
    return [(round_, _by_field(path, lines, fields)) for round_, lines in sorted(by_round.items())]
