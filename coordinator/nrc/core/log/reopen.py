"""Finds where a run's logs can go on: after the last round that is whole and has no gap before it."""

import contextlib
import csv
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nrc.common.text import logged_forms
from nrc.core.log.held import Held
from nrc.core.log.held_states import read_changes
from nrc.core.log.metrics import Metrics
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_protocol.control import ROW_HEAD


class Reopened(NamedTuple):
    metrics: Metrics  # of the last logged round
    rows: Array  # each agent's last, with the round 0 if it has none
    seconds: float = 0.0  # on the run's clock


def _whole_lines(path: Path) -> Iterator[bytes]:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        yield from (line for line in file if line.endswith(b"\n"))


def _damaged(folder: Path, round_: int) -> InputError:
    return InputError(
        f"{folder / 'states.csv'} and metrics.csv have a gap or damage after round {round_}. "
        "Restore them, or recompute the run with `nrc resume --from-start`."
    )


def _cut(folder: Path, ends: dict[str, int]) -> None:
    for name, end in (ends | {"trace": sum(map(len, _whole_lines(folder / "trace.csv")))}).items():
        if (path := folder / f"{name}.csv").exists():
            os.truncate(path, end)


def _rows(agents: int, n: int, lines: dict[int, bytes]) -> Array:
    rows = np.full((agents, ROW_HEAD + n), np.nan)
    rows[:, :2] = 0
    for agent, line in lines.items():
        rows[agent, 0] = int(line.partition(b",")[0])
        rows[agent, ROW_HEAD:] = [float(cell or "nan") for cell in line.rstrip().rsplit(b",", n)[1:]]
    return rows


def cut_to_last_whole_round(
    folder: Path, agents: int, n: int, every: int, present: Callable[[int], list[int]]
) -> Reopened:
    """Rounds are logged `every` apart, and the run's last may come sooner. `present` says who is in a round."""
    metrics, states = (_whole_lines(folder / f"{name}.csv") for name in ("metrics", "states"))
    ends = {"metrics": len(next(metrics, b"")), "states": len(next(states, b""))}
    last = Metrics()
    rows = dict[int, bytes]()
    try:
        for line in metrics:
            logged = Metrics.parse(line.decode().rstrip())
            there = present(logged.round)
            start = b"%d," % logged.round
            rows = dict(zip(there, islice(states, len(there)), strict=True))
            if not 0 < logged.round - last.round <= every or not all(row.startswith(start) for row in rows.values()):
                raise ValueError
            last = logged
            ends["metrics"] += len(line)
            ends["states"] += sum(map(len, rows.values()))
        block = _rows(agents, n, rows)
    except ValueError:
        raise _damaged(folder, last.round) from None
    _cut(folder, ends)
    return Reopened(last, block)


def cut_changes(folder: Path, names: Sequence[str], held: Held, every: int) -> Reopened:
    """For a log of only the held entries. A round counts as logged once its line of metrics.csv is whole."""
    metrics, states = (list(_whole_lines(folder / f"{name}.csv")) for name in ("metrics", "states"))
    last = Metrics()
    try:
        for line in metrics[1:]:
            logged = Metrics.parse(line.decode().rstrip())
            if not 0 < logged.round - last.round <= every:
                raise ValueError
            last = logged
        changes = read_changes((line.decode() for line in states[1:]), names, held)
        kept = int(np.searchsorted(changes.rounds, last.round, side="right"))
        if last.round and len(np.unique(changes.places[:kept])) < len(held.entries):
            raise ValueError
    except (ValueError, LookupError, csv.Error):
        raise _damaged(folder, last.round) from None
    _cut(folder, {"metrics": sum(map(len, metrics)), "states": sum(map(len, states[: kept + 1]))})
    rows = np.zeros((len(names), ROW_HEAD + held.widest))
    rows[:, 0] = last.round
    rows[:, ROW_HEAD:] = held.rows_of(changes.values_in(np.array([last.round]), held)[0])
    return Reopened(last, rows)


def cut_to_last_whole_steps(folder: Path, names: Sequence[str], n: int) -> Reopened:
    """For an asynchronous run. A step counts as logged once its line of times.csv is whole."""
    metrics, states, times = (_whole_lines(folder / f"{name}.csv") for name in ("metrics", "states", "times"))
    ends = {"states": len(next(states, b"")), "times": len(next(times, b""))}
    lines = list(metrics)
    index = {form: agent for agent, name in enumerate(names) for form in logged_forms(name)}
    last = Metrics()
    rows = dict[int, bytes]()
    seconds = 0.0
    try:
        last = Metrics.parse(lines[-1].decode().rstrip()) if len(lines) > 1 else last
        for line in times:
            (start, _, at) = line.rpartition(b",")
            row = next(states, b"")
            if not row.startswith(start + b","):
                raise ValueError
            _, name = next(csv.reader([start.decode()]))
            rows[index[name]] = row
            seconds = max(seconds, float(at))
            ends["states"] += len(row)
            ends["times"] += len(line)
        block = _rows(len(names), n, rows)
    except (ValueError, KeyError, csv.Error):
        raise _damaged(folder, last.round) from None
    _cut(folder, ends | {"metrics": sum(map(len, lines))})
    return Reopened(last, block, seconds)
