"""Plays an agent's own steps, in an asynchronous run."""

import time
from typing import NoReturn

import numpy as np

from nrc_agent.arrays import Array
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

    def _logged(self, x: Array) -> Array:
        return np.append(x, time.monotonic() - self._clock_start)

    def _run_round(self) -> None:
        agent, exchange, solver, faults = self.agent, self._exchange, self.agent.solver, self.agent.spec.faults
        last, row = solver.node.round, self._logged(solver.state.x)
        agent.open_step(time.monotonic())
        agent.flush(time.monotonic())
        exchange.send_outbox()
        if stepped := (round_ := solver.node.round) > last:
            self._open(last, row)
        self._wait()
        if faults.slow and stepped:
            exchange.counts["slow"] += 1
            exchange.idle(faults.slow)
        exchange.drain()
        agent.advance()
        if stepped or solver.must_save or self._uplink.halted:
            self._keep(round_)

    def _open(self, last: int, row: Array) -> None:
        agent, spec, uplink, round_ = self.agent, self.agent.spec, self._uplink, last + 1
        wanted = last and last % spec.options.log_every == 0 and agent.solver.dynamics.is_present(spec.index, last)
        if (wanted and uplink.journal.add(last, agent.bytes, agent.solver.measure, row)) or round_ in self._changes:
            uplink.hurry()
        self._recovery.note_round(round_)
        if round_ in spec.faults.crash and round_ not in self._recovery.crashed:
            self._report()
            self._crash(round_)

    def _wait(self) -> None:
        """For news, or for the next beat."""
        agent, exchange = self.agent, self._exchange
        while True:
            due = agent.flush(now := time.monotonic())
            exchange.send_outbox()
            if agent.is_due(now):
                return
            exchange.serve(due)
