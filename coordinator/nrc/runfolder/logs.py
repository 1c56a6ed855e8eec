"""Appends to a run's CSV files. A round counts as logged once its line of metrics.csv is whole."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO

from nrc.runfolder.metrics import Metrics
from nrc.text import csv_line, id_cell
from nrc_agent.arrays import Array
from nrc_protocol.control import ROW_HEAD, TraceEntry

TRACE_COLUMNS = ("round", "from", "to", "kind", "bytes", "fate", "values")


class Logs:
    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._ids = folder, [id_cell(name) + "," for name in names]
        self._files: dict[str, IO[bytes]] = {}
        self._last = [(b"", "")] * len(names)
        self._failure: OSError | None = None

    def open(self, variables: Sequence[str], traced: bool, timed: bool) -> None:
        headers = {"states": ("round", "agent", *variables), "metrics": Metrics._fields}
        headers |= {"times": ("round", "agent", "seconds")} if timed else {}
        for name, header in (headers | ({"trace": TRACE_COLUMNS} if traced else {})).items():
            file = self._files[name] = (self._folder / f"{name}.csv").open("ab", buffering=0)
            if not file.tell():
                self._append(name, csv_line(header))

    def _append(self, name: str, text: str) -> None:
        if self._failure:  # a later, smaller block might fit, and would hide the gap
            raise self._failure
        file, data = self._files[name], memoryview(text.encode())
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
        self._append("states", "".join(states))

    def write_steps(self, agent: int, rows: Array) -> None:
        """One agent's own steps. Each row ends with its time."""
        starts = [f"{round_:.0f},{self._ids[agent]}" for round_ in rows[:, 0].tolist()]
        lines = zip(starts, rows[:, ROW_HEAD:-1], strict=True)
        self._append("states", "".join(f"{start}{self._cells(agent, x)}\n" for start, x in lines))
        self._append("times", "".join(f"{start}{at:.6f}\n" for start, at in zip(starts, rows[:, -1], strict=True)))

    def write_metrics(self, metrics: Sequence[Metrics]) -> None:
        self._append("metrics", "".join(line.line() for line in metrics))

    def _cells(self, agent: int, x: Array) -> str:
        """Between exact passes an estimate stays as it is, and writing out numbers is slow."""
        raw, (last, text) = x.tobytes(), self._last[agent]
        if raw != last:
            text = ",".join(map(repr, x.tolist()))
            self._last[agent] = raw, text
        return text

    def trace(self, entries: Sequence[TraceEntry]) -> None:
        def cell(agent: int | None) -> str:
            return self._ids[agent] if agent is not None and 0 <= agent < len(self._ids) else ","

        if "trace" in self._files:
            lines = (
                f"{e.round},{cell(e.sender)}{cell(e.receiver)}{e.kind},{e.size},{e.fate},{e.values}\n" for e in entries
            )
            self._append("trace", "".join(lines))

    def close(self) -> None:
        for file in self._files.values():
            file.close()
