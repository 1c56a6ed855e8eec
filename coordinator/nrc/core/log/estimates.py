"""What the log makes of the agents' estimates, in each of the forms that those can have.

A *block* has whole rounds, as [round, agent, row]. A row is ROW_HEAD numbers, and then the estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import nan
from pathlib import Path

import numpy as np

from nrc.core.log import held_states
from nrc.core.log.brief import Brief
from nrc.core.log.held import Held
from nrc.core.log.logs import Logs
from nrc.core.log.metrics import own_errors, presence, relative_mse
from nrc.core.log.record import FORMAT, HELD_FORMAT
from nrc.core.log.reopen import Reopened, cut_changes, cut_to_last_whole_round, cut_to_last_whole_steps
from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Tables
from nrc_agent.common.limits import FULL_HESSIAN_DIMENSION
from nrc_protocol.control import ROW_HEAD, Schema

Present = Callable[[int], list[int]]  # It says who is in a round.


def logs_only_held(scenario: Tables, schema: Schema) -> bool:
    """A problem that fitted the first version of a run folder keeps that version, unless a key asks otherwise."""
    has_uses = schema.border is None
    return bool(scenario["run"].get("log_held")) or has_uses or len(schema.variables) > FULL_HESSIAN_DIMENSION


class Estimates(ABC):
    """`widths` has the number of entries in each agent's estimate."""

    format = FORMAT  # This is the version of the run's folder.
    held: list[list[int]] | None = None  # It has each agent's entries, if they hold only parts of x.

    def __init__(self, variables: Sequence[str], widths: list[int]) -> None:
        self.variables = variables
        self.widths = widths

    @property
    def columns(self) -> Sequence[str]:
        """The header of states.csv."""
        return ("round", "agent", *self.variables)

    @abstractmethod
    def reopen(self, folder: Path, brief: Brief, present: Present) -> Reopened:
        """Cuts an earlier attempt's logs back to their last whole round."""

    @abstractmethod
    def write(self, logs: Logs, block: Array) -> None: ...

    @abstractmethod
    def errors(self, block: Array, optimum: Array | None) -> tuple[Array, Array]:
        """Returns each round's relative MSE, and its disagreement."""

    @abstractmethod
    def own_errors(self, rows: Array, optimum: Array | None) -> Array:
        """Returns each agent's relative distance from x*, or from the mean."""

    @abstractmethod
    def result(self, rows: Array, there: list[int]) -> tuple[Array, list[list[float]]]:
        """Returns the mean of those agents' estimates, and each one's as run.json has it."""


class WholeEstimates(Estimates):
    """Each agent has all of x."""

    def reopen(self, folder: Path, brief: Brief, present: Present) -> Reopened:
        n = len(self.variables)
        if brief.asynchronous:
            return cut_to_last_whole_steps(folder, brief.names, n)
        return cut_to_last_whole_round(folder, len(brief.names), n, brief.options.log_every, present)

    def write(self, logs: Logs, block: Array) -> None:
        logs.write_states(block)

    def errors(self, block: Array, optimum: Array | None) -> tuple[Array, Array]:
        estimates = block[:, :, ROW_HEAD:]
        present = presence(block)
        with np.errstate(all="ignore"):
            error = np.full(len(block), nan) if optimum is None else relative_mse(estimates, optimum, present)
            return error, relative_mse(estimates, estimates.mean(axis=1, where=present[:, :, None]), present)

    def own_errors(self, rows: Array, optimum: Array | None) -> Array:
        return own_errors(rows[:, ROW_HEAD:], optimum, presence(rows))

    def result(self, rows: Array, there: list[int]) -> tuple[Array, list[list[float]]]:
        estimates = rows[there, ROW_HEAD:]
        with np.errstate(all="ignore"):
            mean = (estimates / len(there)).sum(axis=0)
        all_agree = (estimates == estimates[0]).all(
            axis=0
        )  # Their own bits then stand, so that a bound is met exactly.
        return np.where(all_agree, estimates[0], mean), estimates.tolist()


class _PartialEstimates(Estimates):
    """Each agent has the entries that it holds. All agents are there in every round."""

    def __init__(self, variables: Sequence[str], held: Held) -> None:
        super().__init__(variables, held.counts.tolist())
        self._held = held
        self.held = held.by_agent

    def _values(self, rows: Array) -> Array:
        return self._held.values_in(rows[..., ROW_HEAD:])

    def errors(self, block: Array, optimum: Array | None) -> tuple[Array, Array]:
        rounds = self._values(block)
        error = [nan if optimum is None else self._held.errors(values, optimum).mean() for values in rounds]
        return np.array(error), np.array([self._held.errors(values, None).mean() for values in rounds])

    def own_errors(self, rows: Array, optimum: Array | None) -> Array:
        return self._held.own_errors(self._values(rows), optimum)


class FilledEstimates(_PartialEstimates):
    """The folder has them filled in, as if each agent had all of x."""

    def reopen(self, folder: Path, brief: Brief, present: Present) -> Reopened:
        held = self._held
        whole = cut_to_last_whole_round(folder, len(brief.names), len(self.variables), brief.options.log_every, present)
        values = whole.rows[:, ROW_HEAD:][held.agents, held.entries]
        return whole._replace(rows=np.hstack((whole.rows[:, :ROW_HEAD], held.rows_of(values))))

    def write(self, logs: Logs, block: Array) -> None:
        for rows in block:  # One round's whole estimates may already be large.
            logs.write_states(np.hstack((rows[:, :ROW_HEAD], self._held.whole(self._values(rows))))[None])

    def result(self, rows: Array, there: list[int]) -> tuple[Array, list[list[float]]]:
        values = self._values(rows)
        return self._held.mean(values), self._held.whole(values).tolist()


class HeldEstimates(_PartialEstimates):
    """The folder has only what each agent holds. held_states.py has the format."""

    format = HELD_FORMAT

    def __init__(self, variables: Sequence[str], held: Held) -> None:
        super().__init__(variables, held)
        self._writer: held_states.ChangeWriter | None = None

    @property
    def columns(self) -> Sequence[str]:
        return held_states.COLUMNS

    def reopen(self, folder: Path, brief: Brief, present: Present) -> Reopened:
        reopened = cut_changes(folder, brief.names, self._held, brief.options.log_every)
        last = self._values(reopened.rows) if reopened.metrics.round else None
        self._writer = held_states.ChangeWriter(brief.names, self._held, last)
        return reopened

    def write(self, logs: Logs, block: Array) -> None:
        assert self._writer
        logs.write_changes("".join(self._writer.lines(int(rows[0, 0]), self._values(rows)) for rows in block))

    def result(self, rows: Array, there: list[int]) -> tuple[Array, list[list[float]]]:
        own = [row[ROW_HEAD : ROW_HEAD + width].tolist() for row, width in zip(rows, self.widths, strict=True)]
        return self._held.mean(self._values(rows)), own
