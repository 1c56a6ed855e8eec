"""What a run gives back, and how a saved run is read."""

import csv
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.errors import InputError

RUN_FORMAT = 1
METRICS = ("round", "relative_mse", "disagreement", "bytes", "total_bytes", "stopping_measure")
_ONLY_SAVED = ("format", "scenario", "graph", "recovery_keys")


@dataclass(frozen=True)
class History:
    """One entry for each logged round. What is unknown is NaN."""

    rounds: np.typing.NDArray[np.int64]
    x: Array  # [round, agent, variable]
    relative_mse: Array
    disagreement: Array
    bytes: Array  # sent up to that round
    stopping_measure: Array


class Result:
    """A run's outcome. Its attributes are the fields of `nrc run --json`, with vectors as arrays."""

    def __init__(self, record: dict[str, Any], folder: Path | None) -> None:
        self._record, self.folder = record, folder
        self.status: str = record["status"]
        self.message: str = record["message"]
        self.rounds: int = record["rounds"]
        self.x: Array = np.array(record["x"], dtype=float)
        self.variables: list[str] = record["variables"]
        self.relative_mse: float | None = record["relative_mse"]
        self.disagreement: float | None = record["disagreement"]
        self.agents: list[dict[str, Any]] = [
            {**agent, "x": np.array(agent["x"], dtype=float)} for agent in record["agents"]
        ]
        self.links: int = record["links"]
        self.faults: dict[str, int] = record["faults"]
        self.recovery: dict[str, int] = record["recovery"]
        self.dropped_rows: int = record["dropped_rows"]
        self.bytes: int = record["bytes"]
        self.seconds: dict[str, float] = record["seconds"]
        self.scenario: dict[str, Any] = record["scenario"]

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {key: value for key, value in self._record.items() if key not in _ONLY_SAVED}

    @cached_property
    def history(self) -> History:
        assert self.folder is not None
        return read_history(self.folder, len(self.agents), len(self.variables))

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, rounds={self.rounds}, x={self.x!r})"


class RunFailed(RuntimeError):
    """The cluster failed. `result` holds the run so far."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


def exit_code(result: Result) -> int:
    if result.status == "round-limit":
        return int(result.scenario["run"]["tolerance"] > 0)
    return {"converged": 0, "diverged": 1, "failed": 3, "interrupted": 130}[result.status]


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(record["format"])
        if version <= RUN_FORMAT:
            Result(record, folder)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name the folder that `nrc run` wrote.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not a run's. Restore it, or run the scenario again.") from None
    if version > RUN_FORMAT:
        raise InputError(f"{path}: format {version} is from a later release; this one reads {RUN_FORMAT}. Upgrade.")
    return record


def load(folder: str | os.PathLike[str]) -> Result:
    """The result of a saved run."""
    return Result(read_record(Path(folder)), Path(folder))


def _read_numbers(path: Path, skip: int, width: int) -> Array:
    """A log's whole lines, without their first `skip` cells."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.reader(line for line in file if line.endswith("\n"))
            next(rows, None)
            return np.fromiter((float(cell or "nan") for row in rows for cell in row[skip:]), float).reshape(-1, width)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it, or run the scenario again.") from None


def read_history(folder: Path, agents: int, n: int) -> History:
    metrics, states = np.zeros((0, len(METRICS))), np.zeros((0, n))
    if n:
        metrics, states = (
            _read_numbers(folder / "metrics.csv", 0, len(METRICS)),
            _read_numbers(folder / "states.csv", 2, n),
        )
    count = min(len(metrics), len(states) // agents)
    rounds, error, disagreement, _, total, measure = metrics[:count].T
    return History(
        rounds.astype(np.int64), states[: count * agents].reshape(count, agents, n), error, disagreement, total, measure
    )
