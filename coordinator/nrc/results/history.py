"""A run's logs, read back as arrays."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nrc.common.text import counted, html_table, logged_forms
from nrc.core.log.held import Held
from nrc.core.log.held_states import Changes, read_changes
from nrc.core.log.method_state import LoggedState, read_states
from nrc.core.log.metrics import Metrics
from nrc.core.log.record import UNFINISHED, Record
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError


@dataclass(frozen=True, repr=False)
class History:
    """A run round by round, with one entry for each logged round. What is unknown is NaN.

    So is the estimate of an agent that is absent. In an asynchronous run, an entry has each agent's latest estimate
    at the time when the slowest took that step.

    Attributes:
        rounds: The rounds' numbers.
        x: The estimates, as [round, agent, variable].
        relative_mse: The agents' mean squared distance from x*, relative to its size.
        disagreement: The same, from the agents' mean.
        bytes: Sent up to that round.
        stopping_measure: The stopping rule's latest view of the relative error.
        seconds: In an asynchronous run, that time.
        agents, variables: The names along the last two axes of `x`.
        state: The fields of the method's state that `run.log_state` named. Each is an array by round, by agent, and
            then in the field's own shape. Where that shape varies, NaN pads it.

    >>> import nrc
    >>> nrc.run("exponential", rounds=3, engine="in-process").history.x.shape
    (3, 30, 1)
    """

    rounds: np.typing.NDArray[np.int64]
    x: Array
    relative_mse: Array
    disagreement: Array
    bytes: Array
    stopping_measure: Array
    seconds: Array | None = None
    agents: Sequence[str] = ()
    variables: Sequence[str] = ()
    state: Mapping[str, Array] = field(default_factory=LoggedState)

    def _columns(self) -> dict[str, Array]:
        names = ("relative_mse", "disagreement", "bytes", "stopping_measure", "seconds")
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def to_frame(self, agents: bool = False) -> Any:
        """A pandas DataFrame by round. With `agents` it has the estimates instead, by round and agent."""
        import pandas

        if not agents:
            return pandas.DataFrame(self._columns(), pandas.Index(self.rounds, name="round"))
        index = pandas.MultiIndex.from_product([self.rounds, self.agents], names=["round", "agent"])
        return pandas.DataFrame(self.x.reshape(len(index), len(self.variables)), index, self.variables).dropna(
            how="all"
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `x`."""
        return self.x.shape

    def __repr__(self) -> str:
        counts = zip(self.shape, ("logged round", "agent", "variable"), strict=True)
        return f"History({', '.join(counted(*count) for count in counts)})"

    def _repr_html_(self) -> str:
        shown = np.unique(np.linspace(0, len(self.rounds) - 1, min(len(self.rounds), 10)).astype(int))
        rows = [[f"{self.rounds[at]:,}", *(f"{values[at]:.3g}" for values in self._columns().values())] for at in shown]
        return html_table([["round", *self._columns()], *rows], f"{self!r}; to_frame() has all of it.")


@dataclass(frozen=True, repr=False)
class HeldHistory(History):
    """The history of a run that logged only the held entries. Its `x` can be vast, and so is built when it is read."""

    x: Array = field(init=False)
    held: Held = field(kw_only=True)
    changes: Changes = field(kw_only=True)

    def __getattr__(self, name: str) -> Array:
        if name != "x":
            raise AttributeError(name)
        vars(self)["x"] = self.held.whole(self.changes.values_in(self.rounds.astype(float), self.held))
        return self.x

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rounds), len(self.agents), len(self.variables)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is missing or damaged ({error}). Restore it, or run the scenario again.")


def _read_numbers(path: Path, skip: int, width: int, recode: Callable[[list[str]], list[str]] = list) -> Array:
    """A log's whole lines, without their first `skip` cells."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.reader(line for line in file if line.endswith("\n"))
            next(rows, None)
            return np.fromiter(
                (float(cell or "nan") for row in map(recode, rows) for cell in row[skip:]), float
            ).reshape(-1, width)
    except (OSError, ValueError, LookupError, csv.Error) as error:
        raise _damaged(path, error) from None


def _read_rows(path: Path, names: Sequence[str], width: int) -> tuple[Array, Array, Array]:
    """A log in which agents may lack rounds: each line's round, its agent's number, and the rest."""
    index = {form: str(agent) for agent, name in enumerate(names) for form in logged_forms(name)}
    table = _read_numbers(path, 0, width + 2, lambda row: [row[0], index[row[1]], *row[2:]])
    return table[:, 0], table[:, 1], table[:, 2:]


def _in_rounds(folder: Path, names: Sequence[str], n: int, rounds: Array) -> Array:
    of_round, agents, states = _read_rows(folder / "states.csv", names, n)
    x = np.full((len(rounds), len(names), n), np.nan)
    known = np.isin(of_round, rounds)
    x[np.searchsorted(rounds, of_round[known]), agents[known].astype(int)] = states[known]
    return x


def _in_time(folder: Path, record: Record, rounds: Array) -> tuple[Array, Array, Array]:
    """Returns the estimates, the time of each entry, and the step that each agent had then taken."""
    names = record.names
    n = len(record.logged_variables)
    steps, agents, times = _read_rows(folder / "times.csv", names, 1)
    times = times[:, 0]
    states = _read_numbers(folder / "states.csv", 2, n)
    seconds = np.zeros(len(rounds))
    known = np.isin(steps, rounds)
    np.maximum.at(seconds, np.searchsorted(rounds, steps[known]), times[known])
    if record.status not in UNFINISHED and len(rounds):
        seconds[-1] = times.max()
    seconds = np.maximum.accumulate(seconds)
    x = np.full((len(rounds), len(names), n), np.nan)
    own_steps = np.full(x.shape[:2], np.nan)
    for agent, name in enumerate(names):
        own = np.flatnonzero(agents == agent)
        latest = np.searchsorted(times[own], seconds, "right") - 1
        there = (latest >= 0) & ~((name in record.departed) & (rounds > steps[own].max(initial=0)))
        x[there, agent] = states[own[latest[there]]]
        own_steps[there, agent] = steps[own[latest[there]]]
    return x, seconds, own_steps


def _of_held_entries(folder: Path, record: Record, held: Held) -> HeldHistory:
    rounds, error, disagreement, _, total, measure = _read_numbers(folder / "metrics.csv", 0, len(Metrics._fields)).T
    path = folder / "states.csv"
    try:
        with path.open(encoding="utf-8", newline="") as file:
            next(file, None)
            changes = read_changes((line for line in file if line.endswith("\n")), record.names, held)
    except (OSError, ValueError, LookupError, csv.Error) as error_in_file:
        raise _damaged(path, error_in_file) from None
    own_rounds = np.broadcast_to(rounds[:, None], (len(rounds), len(record.names)))
    return HeldHistory(
        rounds=rounds.astype(np.int64),
        relative_mse=error,
        disagreement=disagreement,
        bytes=total,
        stopping_measure=measure,
        agents=record.names,
        variables=record.logged_variables,
        state=read_states(folder, record.scenario["run"].get("log_state", ()), record.names, own_rounds),
        held=held,
        changes=changes,
    )


def read_history(folder: Path, record: Record) -> History:
    if record.held and record.has_only_held:
        return _of_held_entries(folder, record, Held(record.held, len(record.logged_variables)))
    agents = len(record.names)
    n = len(record.logged_variables)
    width = len(Metrics._fields)
    metrics = np.zeros((0, width))
    x = np.zeros((0, agents, n))
    seconds = None
    own_rounds = np.zeros((0, agents))
    if n:
        metrics = _read_numbers(folder / "metrics.csv", 0, width)
        if record.asynchronous:
            x, seconds, own_rounds = _in_time(folder, record, metrics[:, 0])
        elif record.graph.names:
            x = _in_rounds(folder, record.names, n, metrics[:, 0])
        else:
            states = _read_numbers(folder / "states.csv", 2, n)
            metrics = metrics[: len(states) // agents]
            x = states[: len(metrics) * agents].reshape(len(metrics), agents, n)
    rounds, error, disagreement, _, total, measure = metrics.T
    if not record.asynchronous:
        own_rounds = np.where(np.isnan(x).all(axis=2), np.nan, rounds[:, None])
    return History(
        rounds=rounds.astype(np.int64),
        x=x,
        relative_mse=error,
        disagreement=disagreement,
        bytes=total,
        stopping_measure=measure,
        seconds=seconds,
        agents=record.names,
        variables=record.logged_variables,
        state=read_states(folder, record.scenario["run"].get("log_state", ()), record.names, own_rounds),
    )
