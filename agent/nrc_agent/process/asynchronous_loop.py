"""Runs an agent's own steps, in an asynchronous run."""

import time
from typing import NoReturn

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.process.round_loop import RoundLoop
from nrc_agent.rounds.asynchronous_agent import AsynchronousAgent
from nrc_protocol.control import Go


class AsynchronousLoop(RoundLoop):
    """A step is logged when the next one opens. The last is logged with the ending, so it is the estimate that
    counts."""

    agent: AsynchronousAgent

    def run(self, go: Go) -> NoReturn:
        self._clock_start = time.monotonic() - go.seconds
        self.agent.skip_to(go.logged)
        super().run(go)

    def logged_values(self) -> Array:
        return np.append(self.agent.solver.state.x, time.monotonic() - self._clock_start)

    def run_round(self) -> None:
        agent = self.agent
        solver = agent.solver
        last_step = solver.node.round
        last_values = self.logged_values()
        last_state = solver.logged_state()
        agent.open_step(time.monotonic())
        self._flush()
        step = solver.node.round
        has_stepped = step > last_step  # at its limit it only serves the task
        if has_stepped:
            self._log_step(last_step, last_values, last_state)
            self._begin_step(step)

        self._await_news()
        if agent.spec.faults.slow and has_stepped:
            self._slow_down()
        self._exchange.drain()
        agent.advance()
        if has_stepped or (solver.worker and solver.worker.must_save) or self._uplink.halted:
            self._save_and_keep_pace(step)

    def _log_step(self, step: int, values: Array, state: bytes) -> None:
        spec = self.agent.spec
        if step and step % spec.options.log_every == 0 and self.agent.solver.dynamics.is_present(spec.index, step):
            self._log(step, values, state)

    def _begin_step(self, step: int) -> None:
        if step in self._changes:
            self._uplink.hurry()
        self._recovery.note_round(step)
        if self._is_to_crash(step):
            self._report()
            self._crash(step)

    def _flush(self) -> float:
        """Send what may be sent. Returns when there is next something to do."""
        due = self.agent.flush(time.monotonic())
        self._exchange.send_outbox()
        return due

    def _await_news(self) -> None:
        """Or the time for a step without any."""
        due = self._flush()
        while not self.agent.is_due(time.monotonic()):
            self._exchange.serve(due)
            due = self._flush()
