"""A whole agent with no I/O: bytes in, bytes out. A process puts sockets around it, and a test a list."""

import hashlib
from typing import Any, NamedTuple

import msgpack
import numpy as np

from nrc_agent.arrays import WIRE, triangle_size
from nrc_agent.costs.base import Cost
from nrc_agent.data.dataset import Schema
from nrc_agent.errors import InputError, quoted
from nrc_agent.methods import make_method
from nrc_agent.solver import Solver, check_dimension
from nrc_agent.spec import Spec
from nrc_protocol.messages import HELLO, ROUND, WANT, Message, encode
from nrc_protocol.rounds import Rounds

_KEPT_BYTES = 2**22  # of own messages, for replay
_HEADER_BYTES = 1024


class Outgoing(NamedTuple):
    target: int
    kind: int
    round: int
    data: bytes


def _digest(value: object) -> str:
    return hashlib.sha256(msgpack.packb(value)).hexdigest()[:16]


class Agent:
    """Greet, then `publish` and `advance` in turn. Whatever else must be sent gathers in `outbox`."""

    def __init__(self, spec: Spec, cost: Cost, schema: Schema, run: bytes) -> None:
        method, n = make_method(spec.method), len(schema["variables"])
        check_dimension(method, spec, n)
        self.spec, self.solver = spec, Solver(spec, cost, n, method)
        size = self.solver.size
        self.checkpoint_every: int = spec.options.get("checkpoint_every") or min(250, max(4, _KEPT_BYTES // (8 * size)))
        audit = 3 * n + (triangle_size(n) if method.full_hessian else n)
        limit = 8 * (size + audit) + spec.facts.diameter + _HEADER_BYTES
        # A neighbour's checkpoint is at most this far behind, so older messages are never wanted.
        window = self.checkpoint_every + 2 + (spec.facts.diameter if method.lossy else 0)
        self.rounds = Rounds(run, spec.index, spec.sources, size, limit, window, method.lossy)
        self.strangers = set(spec.sources)  # neighbours whose terms have not been checked
        self.outbox: list[Outgoing] = []
        self.bytes = 0
        self._weights = dict(zip(spec.sources, spec.weights, strict=True))
        self._terms = {
            "scenario": spec.scenario,
            "method": spec.method["name"].rpartition("/")[2][-100:],
            "columns": _digest([schema["variables"], schema.get("target"), schema.get("classes")]),
        }

    @property
    def waiting_for(self) -> set[int]:
        return self.strangers or self.rounds.missing

    def greet(self, target: int) -> None:
        terms = {**self._terms, "weight": self._weights.get(target)}
        hello = Message(self.rounds.run, HELLO, self.spec.index, 0, note=terms)
        self.outbox.append(Outgoing(target, HELLO, 0, encode(hello)))

    def replay(self, target: int, round_: int) -> None:
        self.outbox += [Outgoing(target, ROUND, number, data) for number, data in self.rounds.since(round_)]

    def nudge(self) -> None:
        """Ask again for what is overdue. Round 0 stands for the greeting."""
        round_ = 0 if self.strangers else self.rounds.round
        want = encode(Message(self.rounds.run, WANT, self.spec.index, round_))
        self.outbox += [
            Outgoing(source, WANT, round_, want) for source in sorted(self.waiting_for & set(self.spec.targets))
        ]

    def receive(self, data: bytes, proven_sender: int | None = None) -> bool:
        """False for a stale or repeated message. Raises ProtocolError for a bad one, and is then unchanged."""
        if not self.rounds.accept_ordinary([(data, proven_sender)]):
            return True
        message = self.rounds.read(data, proven_sender)
        if message.kind == ROUND:
            return self.rounds.accept(message)
        if message.kind == HELLO and message.sender in self.strangers:
            self._compare_terms(message.sender, message.note or {})
            self.strangers.remove(message.sender)
        elif message.kind == WANT and message.sender in self.spec.targets:
            if not message.round:
                self.greet(message.sender)
            self.replay(message.sender, message.round)
        return True

    def _compare_terms(self, sender: int, theirs: dict[str, Any]) -> None:
        ours, weight = self._weights[sender], theirs.get("weight")
        differing = [key for key, value in self._terms.items() if theirs.get(key) != value]
        if not self.rounds.lossy and weight != ours:
            differing.append("link's weight")
        if differing:
            raise InputError(
                f"it and agent {quoted(self.spec.name_of(sender))} differ in the {' and the '.join(differing)}. "
                "Give every site its bundle from one and the same `nrc deploy`."
            )

    def publish(self) -> bytes:
        """This round's message, for every target."""
        values, bits, note = self.solver.outgoing()
        data = self.rounds.publish(values.astype(WIRE, copy=False).tobytes(), bits, note)
        self.bytes += len(data) * len(self.spec.targets)
        return data

    def farewell(self) -> bytes | None:
        """Once a lossy agent has ended: one more message, for neighbours that have not heard of the end."""
        if not (self.rounds.lossy and (last := self.solver.last_words())):
            return None
        values, bits, note = last
        return encode(
            Message(
                self.rounds.run, ROUND, self.spec.index, self.rounds.round, values.astype(WIRE).tobytes(), bits, note
            )
        )

    def advance(self) -> None:
        """Close the round."""
        taken: list[Any] = self.rounds.take()
        if self.rounds.lossy:
            inbox = self.solver.fill_gaps([message and np.frombuffer(message.values, WIRE) for message in taken])
            self.solver.advance(inbox, (), [message and message.note for message in taken])
        elif taken:
            _, _, _, _, values, bits, notes = zip(*taken, strict=True)
            inbox = np.ndarray((len(taken), self.solver.size), WIRE, bytearray().join(values))
            self.solver.advance(inbox, bits, notes if any(notes) else None)
        else:
            self.solver.advance(np.zeros((0, self.solver.size)), (), None)

    def snapshot(self) -> dict[str, Any]:
        """Between rounds. It holds the kept messages, since a neighbour that died too may need them."""
        return {"solver": self.solver.snapshot(), "sent": list(self.rounds.sent), "bytes": self.bytes}

    def restore(self, saved: dict[str, Any]) -> None:
        self.solver.restore(saved["solver"])
        self.rounds.restore(self.solver.node.round, saved["sent"])
        self.bytes, self.strangers = saved["bytes"], set()
