"""Gathers each agent's rows for the log."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from nrc.core.log.runlog import RunLog
from nrc_agent.common.arrays import Array
from nrc_protocol.control import ROW_HEAD, Ending, Report
from nrc_protocol.values import WIRE


class Collector(ABC):
    """Agents send a row for every `log_every`-th round, and their last state with their ending."""

    def __init__(self, log: RunLog, further_numbers: int = 0) -> None:
        self._log = log
        self._widths = [ROW_HEAD + width + further_numbers for width in log.estimates.widths]
        self._every = log.brief.options.log_every
        self._first = [log.brief.first_round(agent) for agent in range(len(log.brief.names))]
        self.have = [max(log.last_round, first - 1) for first in self._first]  # the last round whose row has come
        self.sent_bytes = [0] * len(self._first)
        self.endings: dict[int, Ending] = {}  # of those who stay to the end
        self.gone: dict[int, int] = {}  # the others, with their last rounds
        for departure in log.keys.departures:
            self.gone[departure.agent] = departure.round
            self.sent_bytes[departure.agent] = departure.bytes

    def add(self, agent: int, report: Report) -> bool:
        """Keeps what is new. It returns False if earlier rows were lost on the way and must be sent again."""
        if report.after > self.have[agent] or len(report.rows) % (8 * self._widths[agent]):
            return False
        if agent in self.gone:
            return True
        rows = np.frombuffer(report.rows, WIRE).reshape(-1, self._widths[agent])
        if len(fresh := rows[rows[:, 0] > self.have[agent]]):
            self._keep_states(agent, zip(rows[:, 0].tolist(), report.states, strict=False))
            self.keep(agent, fresh)
            self.have[agent] = int(fresh[-1, 0])
            self.sent_bytes[agent] = int(fresh[-1, 1])
        if report.end and agent not in self.endings:
            self._end(agent, report.end)
        return True

    def _keep_states(self, agent: int, states: Iterable[tuple[float, bytes]]) -> None:
        """States are written before their rows, so that no logged round is ever without them."""
        fresh = [(int(round_), agent, state) for round_, state in states if state and round_ > self.have[agent]]
        self._log.logs.write_method_states(fresh)

    def _end(self, agent: int, ending: Ending) -> None:
        self.keep_ending(agent, ending)
        self.sent_bytes[agent] = int(ending.row[0])
        if ending.verdict == "left":
            self.gone[agent] = ending.round
        else:
            self.endings[agent] = ending

    def drop(self, agent: int) -> None:
        """Stops waiting for that agent, from which no more will come."""
        self.gone.setdefault(agent, self.have[agent])

    @property
    def complete(self) -> bool:
        return len(self.endings) + len(self.gone) == len(self.have)

    def last_whole_round(self) -> int:
        """Returns the last round for which no row is still to come."""
        waiting = [have for agent, have in enumerate(self.have) if agent not in self.endings and agent not in self.gone]
        return min(waiting) if waiting else self.final_round()

    def _due_rounds(self) -> list[int]:
        logged = self._log.last_round
        last = self.last_whole_round()
        rounds = list(range((logged // self._every + 1) * self._every, last + 1, self._every))
        if self.complete and last % self._every and last > logged:
            rounds.append(last)
        return rounds

    def _absent_rows(self, count: int) -> Array:
        block = np.full((count, len(self.have), ROW_HEAD + max(self._log.estimates.widths)), np.nan)
        block[:, :, 0] = 0
        block[:, :, 1] = [sent if agent in self.gone else 0 for agent, sent in enumerate(self.sent_bytes)]
        return block

    @abstractmethod
    def keep(self, agent: int, rows: Array) -> None: ...

    def keep_ending(self, agent: int, ending: Ending) -> None:
        self._keep_states(agent, [(ending.round, ending.state)])

    @abstractmethod
    def final_round(self) -> int:
        """Returns the run's last round, once all agents have ended."""

    @abstractmethod
    def flush(self) -> None:
        """Writes all the rounds that are whole."""

    @abstractmethod
    def confirmed(self, agent: int) -> int:
        """Returns the last of that agent's rounds that is on disk."""


class RoundCollector(Collector):
    """It writes whole rounds. Where agents end a few rounds apart, one that has ended holds its last state."""

    def __init__(self, log: RunLog) -> None:
        super().__init__(log)
        self._rows = [bytearray() for _ in self.have]

    def keep(self, agent: int, rows: Array) -> None:
        self._rows[agent] += rows.tobytes()

    def final_round(self) -> int:
        return max((ending.round for ending in self.endings.values()), default=0)

    def confirmed(self, agent: int) -> int:
        return self._log.last_round

    def flush(self) -> None:
        if not (due := self._due_rounds()):
            return
        rounds = np.array(due)
        block = self._absent_rows(len(due))
        for agent, pending in enumerate(self._rows):
            start, end = np.searchsorted(rounds, [self._first[agent], self.gone.get(agent, due[-1]) + 1])
            width = self._widths[agent]
            size = 8 * width * max(end - start, 0)
            rows = np.frombuffer(bytes(pending[:size]), WIRE).reshape(-1, width)
            del pending[:size]
            block[start : start + len(rows), agent, :width] = rows
            if agent in self.endings:
                block[start + len(rows) :, agent, 1:width] = self.endings[agent].row
                block[start:, agent, 0] = rounds[start:]
        self._log.write(block)
