"""Appends to a run's logs. A round counts as logged once its line of metrics.csv is whole."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from nrc.common.text import csv_line, id_cell
from nrc.core.log.method_state import STATE_FILE, header_line, state_line
from nrc.core.log.metrics import Metrics
from nrc_agent.common.arrays import Array
from nrc_protocol.control import ROW_HEAD, TraceEntry

TRACE_COLUMNS = ("round", "from", "to", "kind", "bytes", "fate", "values")


class Logs:
    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder = folder
        self._ids = [id_cell(name) + "," for name in names]
        self._json_ids = [json.dumps(name).encode() for name in names]
        self._files: dict[str, IO[bytes]] = {}
        self._last = [(b"", "")] * len(names)
        self._failure: OSError | None = None

    def open(self, columns: Sequence[str], traced: bool, timed: bool, state_fields: Sequence[str]) -> None:
        self._open("states.csv", csv_line(columns))
        self._open("metrics.csv", csv_line(Metrics._fields))
        if timed:
            self._open("times.csv", csv_line(("round", "agent", "seconds")))
        if traced:
            self._open("trace.csv", csv_line(TRACE_COLUMNS))
        if state_fields:
            self._open(STATE_FILE, header_line(state_fields))

    def _open(self, name: str, header: str) -> None:
        self._files[name] = (self._folder / name).open("ab", buffering=0)
        if not self._files[name].tell():
            self._append(name, header)

    def _append(self, name: str, text: str | bytes) -> None:
        if self._failure:  # a later, smaller block might fit, and would hide the gap
            raise self._failure
        file = self._files[name]
        data = memoryview(text.encode() if isinstance(text, str) else text)
        start = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError as error:
            self._failure = OSError(error.errno, error.strerror, file.name)
            file.truncate(start)
            raise self._failure from None

    def write_states(self, block: Array) -> None:
        """Whole rounds, as [round, agent, row]."""
        states = [
            f"{round_:.0f},{name}{self._cells(agent, x)}\n"
            for rounds, rows in zip(block[:, :, 0].tolist(), block[:, :, ROW_HEAD:], strict=True)
            for agent, (round_, name, x) in enumerate(zip(rounds, self._ids, rows, strict=True))
            if round_
        ]
        self._append("states.csv", "".join(states))

    def write_changes(self, lines: str) -> None:
        self._append("states.csv", lines)

    def write_steps(self, agent: int, rows: Array) -> None:
        """One agent's own steps. Each row ends with its time."""
        starts = [f"{round_:.0f},{self._ids[agent]}" for round_ in rows[:, 0].tolist()]
        lines = zip(starts, rows[:, ROW_HEAD:-1], strict=True)
        self._append("states.csv", "".join(f"{start}{self._cells(agent, x)}\n" for start, x in lines))
        self._append("times.csv", "".join(f"{start}{at:.6f}\n" for start, at in zip(starts, rows[:, -1], strict=True)))

    def write_method_states(self, states: Sequence[tuple[int, int, bytes]]) -> None:
        """Each has a round, an agent, and the logged fields as that agent has encoded them."""
        if states and STATE_FILE in self._files:
            lines = (state_line(round_, self._json_ids[agent], state) for round_, agent, state in states)
            self._append(STATE_FILE, b"".join(lines))

    def write_metrics(self, metrics: Sequence[Metrics]) -> None:
        self._append("metrics.csv", "".join(line.line() for line in metrics))

    def _cells(self, agent: int, x: Array) -> str:
        """Between exact passes an estimate stays as it is, and writing out numbers is slow."""
        raw = x.tobytes()
        (last, text) = self._last[agent]
        if raw != last:
            text = ",".join(map(repr, x.tolist()))
            self._last[agent] = raw, text
        return text

    def trace(self, entries: Sequence[TraceEntry]) -> None:
        def cell(agent: int | None) -> str:
            return self._ids[agent] if agent is not None and 0 <= agent < len(self._ids) else ","

        if "trace.csv" in self._files:
            lines = (
                f"{e.round},{cell(e.sender)}{cell(e.receiver)}{e.kind},{e.size},{e.fate},{e.values}\n" for e in entries
            )
            self._append("trace.csv", "".join(lines))

    def close(self) -> None:
        for file in self._files.values():
            file.close()
