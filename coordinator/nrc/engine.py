"""The in-process engine: the agents' own solvers in one loop, with no sockets. It gives the processes' bits."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nrc_agent.arrays import Array
from nrc_agent.costs import CostSource
from nrc_agent.costs.base import Cost
from nrc_agent.data.dataset import Schema, agree
from nrc_agent.errors import AgentError, quoted
from nrc_agent.faults import loses
from nrc_agent.methods.base import Method
from nrc_agent.solver import Solver, check_dimension
from nrc_protocol.messages import ROUND, RUN_ID_BYTES, Message, encode
from nrc_scenarios.plan import Plan


@dataclass
class Step:
    """The network after one round."""

    round: int
    estimates: Array
    bytes: int  # sent so far, as the wire would carry them
    measure: float


def build_costs(plan: Plan) -> tuple[list[Cost], Schema]:
    """Every agent's cost in this process, private files included."""
    sources = [CostSource(spec.cost, spec.name) for spec in plan.specs]
    schemas = {f"agent {quoted(spec.name)}": source.schema for spec, source in zip(plan.specs, sources, strict=True)}
    schema = plan.schema or agree(schemas, plan.settings.cost.positive)
    check_dimension(plan.method, plan.specs[0], len(schema["variables"]))
    return [source.build(schema) for source in sources], schema


class Engine:
    """Of the faults, only a lossy method's losses change any number, so only those are played out."""

    def __init__(self, plan: Plan, costs: Sequence[Cost], n: int, method: Method | None = None) -> None:
        self._specs, self._n, self._method, self._costs = plan.specs, n, method or plan.method, costs
        self._sources = [np.array(spec.sources, dtype=np.intp) for spec in plan.specs]
        self.solvers: list[Solver] = []
        self.round = self.bytes = self.losses = 0
        self.seconds = 0.0
        self._last: list[tuple[Array, bytes, Any]] = []

    def run(self, record: Callable[[Step], object], every: int = 1) -> list[dict[str, Any]]:
        """Call `record(step)` after every `every`-th round and the last, until it returns true. Gives the endings."""
        with threadpool_limits(1), np.errstate(all="ignore"):
            for spec, cost in zip(self._specs, self._costs, strict=True):
                with _blaming(spec.name, 0):
                    self.solvers.append(Solver(spec, cost, self._n, self._method))
            self._last = [(np.zeros(0), b"", None)] * len(self.solvers)
            running = self.solvers
            while running:
                began = time.perf_counter()
                self._play_round(running)
                running = [solver for solver in running if not solver.verdict]
                self.seconds += time.perf_counter() - began
                if self.round % every == 0 or not running:
                    estimates = np.array([solver.state.x for solver in self.solvers])
                    largest_measure = max((s.measure for s in self.solvers if s.measure < np.inf), default=np.inf)
                    if record(Step(self.round, estimates, self.bytes, largest_measure)):
                        break
            return [solver.ending() for solver in self.solvers]

    def _play_round(self, running: Sequence[Solver]) -> None:
        self.round += 1
        messages, solver = self._last, running[0]
        for ended in self.solvers if len(running) < len(self.solvers) else ():
            messages[ended.spec.index] = ended.last_words() or messages[ended.spec.index]
        try:
            for solver in running:
                messages[solver.spec.index] = solver.outgoing()
            values = np.array([message[0] for message in messages], dtype=float)
            noted = any(message[2] for message in messages)
            self._count_bytes(running, values[0].tobytes())
            for solver in running:
                sources = solver.spec.sources
                if self._method.lossy:
                    heard = [None if self._missed(source, solver) else messages[source] for source in sources]
                    inbox = solver.fill_gaps([message and message[0] for message in heard])
                    solver.advance(inbox, (), [message and message[2] for message in heard])
                else:
                    inbox = values.take(self._sources[solver.spec.index], axis=0)
                    notes = [messages[source][2] for source in sources] if noted else None
                    solver.advance(inbox, [messages[source][1] for source in sources], notes)
        except AgentError:
            with _blaming(solver.spec.name, self.round):
                raise

    def _missed(self, source: int, receiver: Solver) -> bool:
        sender = self.solvers[source]
        if sender.node.round < self.round:
            return False  # it has ended, and its last message says so
        lost = loses(sender.spec, receiver.spec.index, self.round)
        self.losses += lost
        return lost

    def _count_bytes(self, running: Sequence[Solver], values: bytes) -> None:
        bare = len(encode(Message(bytes(RUN_ID_BYTES), ROUND, 0, self.round, values, self._last[0][1], None)))
        for solver in running:
            index, (_, bits, note) = solver.spec.index, self._last[solver.spec.index]
            plain = not note and index < 128  # msgpack spends one byte on a sender below 128
            size = (
                bare
                if plain
                else len(encode(Message(bytes(RUN_ID_BYTES), ROUND, index, self.round, values, bits, note)))
            )
            self.bytes += size * solver.node.out_degree


@contextmanager
def _blaming(name: str, round_: int) -> Iterator[None]:
    try:
        yield
    except AgentError as error:
        raise AgentError(f"agent {quoted(name)} failed in round {max(round_, 1)}: {error}") from None
