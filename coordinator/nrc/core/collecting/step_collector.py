"""Gathers the rows of an asynchronous run."""

import numpy as np

from nrc.core.collecting.collector import Collector
from nrc.core.log.runlog import RunLog
from nrc_agent.common.arrays import Array
from nrc_protocol.control import Ending


class StepCollector(Collector):
    """Each agent's steps are written as they come. Once the slowest has taken step k, metrics.csv gets a line for k,
    from the estimates that the agents had at that time."""

    def __init__(self, log: RunLog) -> None:
        super().__init__(log, further_numbers=1)
        self.have = [max(int(last), first - 1) for last, first in zip(log.rows[:, 0], self._first, strict=True)]
        # For each agent: its rows from the last one before the latest line's time.
        self._recent = [np.append(row, 0.0)[None][: int(row[0] > 0)] for row in log.rows]
        self._times: dict[int, float] = {}  # by step, when the last of the agents took it
        self._now = 0.0
        self._closed = False

    def keep(self, agent: int, rows: Array) -> None:
        self._log.logs.write_steps(agent, rows)
        self._recent[agent] = np.vstack((self._recent[agent], rows))
        for step, at in rows[:, [0, -1]].tolist():
            self._times[int(step)] = max(self._times.get(int(step), 0.0), at)

    def keep_ending(self, agent: int, ending: Ending) -> None:
        if ending.round > self.have[agent] or ending.verdict != "left":
            step = max(ending.round, self.have[agent] + 1)  # a restart may have set it back
            self._keep_states(agent, [(step, ending.state)])
            self.keep(agent, np.array([[step, *ending.row]]))
            self.have[agent] = step

    def last_whole_round(self) -> int:
        """The line for an agent's last step waits until all have ended, and then has the result."""
        return (
            super().last_whole_round()
            if self.complete
            else min([super().last_whole_round(), *(self.have[at] - 1 for at in self.endings)])
        )

    def final_round(self) -> int:
        return max(
            min((self.have[agent] for agent in self.endings), default=0), self._log.last_round + bool(self.endings)
        )

    def confirmed(self, agent: int) -> int:
        return self.have[agent] if len(self._recent[agent]) else 0

    def flush(self) -> None:
        if self._closed or not (due := self._due_rounds()):
            return
        self._closed = self.complete
        times = np.maximum.accumulate([self._now, *(self._times.pop(step, 0.0) for step in due)])[1:]
        rounds = np.array(due)
        block = self._absent_rows(len(due))
        self._now = float(times[-1])
        times[-1] = np.inf if self.complete else times[-1]
        for agent, rows in enumerate(self._recent):
            latest = np.searchsorted(rows[:, -1], times, "right") - 1
            there = (
                (latest >= 0) & (rounds <= self.gone.get(agent, due[-1])) & ~((times == np.inf) & (agent in self.gone))
            )
            block[there, agent] = rows[latest[there], :-1]
            block[there, agent, 0] = rounds[there]
            self._recent[agent] = rows[max(latest[-1], 0) :]
        self._log.write(block)
