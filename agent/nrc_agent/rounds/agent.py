"""A whole agent with no I/O: bytes in, bytes out. A process puts sockets around it, and a test a list."""

import hashlib
from typing import NamedTuple

import msgpack

from nrc_agent import limits
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.base import Cost
from nrc_agent.errors import InputError, quoted
from nrc_agent.methods import make_method, settled
from nrc_agent.methods.base import Method, is_masked
from nrc_agent.methods.suitability import check_problem
from nrc_agent.rounds.checkpoint import AgentState
from nrc_agent.rounds.time_varying import TimeVaryingSolver, make_solver
from nrc_agent.spec import Spec
from nrc_agent.stopping.referee import is_dense, largest_note, wants_hessian
from nrc_agent.tasks.newton.questions import probe_size
from nrc_protocol.control import Regroup, Schema
from nrc_protocol.delivery.asynchronous import Asynchronous
from nrc_protocol.delivery.base import Sent
from nrc_protocol.messages import HELLO, ROUND, WANT, Hello, Message, Terms, encode, hello, want

_KEPT_BYTES = 2**22  # of own messages, for replay
_HEADER_BYTES = 1024


class Outgoing(NamedTuple):
    receiver: int
    kind: int
    round: int
    data: bytes


def largest_message(spec: Spec, method: Method, n: int) -> int:
    """In bytes. A longer one is rejected."""
    size, width = method.size(n), fixed_point.BYTES if is_masked(method) else 8
    return (
        (limits.MESSAGE_BYTES if size is None else 8 * size)
        + width * largest_note(method, n, wants_hessian(spec))
        + _HEADER_BYTES
    )


class Agent:
    """Greet, then `publish` and `advance` in turn. Whatever else must be sent gathers in `outbox`."""

    def __init__(
        self, spec: Spec, cost: Cost, schema: Schema, run: bytes, rules_from: int = 0, keyring: Keyring | None = None
    ) -> None:
        n = len(schema.variables)
        method = make_method(settled(spec.method, n))
        check_problem(method, spec, n)
        self.spec, self.solver = spec, make_solver(spec, cost, schema, method, run, rules_from, keyring)
        size, dynamics = self.solver.size, spec.dynamics
        delivery = Asynchronous if dynamics and dynamics.asynchronous else method.needs.delivery
        usual = size or (n if size is None else max(1, probe_size(n, is_dense(method, n, wants_hessian(spec))) // 2))
        self.checkpoint_every = spec.options.checkpoint_every or min(250, max(4, _KEPT_BYTES // (8 * usual)))
        # How far this agent can be ahead of one to whom it sends.
        self._lead = 1 if delivery.reliable and not spec.facts.directed else spec.facts.diameter + 1
        # That one's checkpoint is at most this far behind, so older messages are never wanted.
        window = self.checkpoint_every + 1 + self._lead
        self.rounds = delivery(run, spec.in_neighbours, size, largest_message(spec, method, n), window)
        self._unchecked = set(spec.in_neighbours)  # neighbours whose terms have not been checked
        # It waits for those before its first round, unless they may never come.
        self.strangers = set() if dynamics and not delivery.reliable else set(spec.in_neighbours)
        self.outbox: list[Outgoing] = []
        self.bytes = 0
        self._weights = dict(zip(spec.in_neighbours, spec.weights, strict=True)) if method.needs.two_way else {}
        self._columns = hashlib.sha256(msgpack.packb([schema.variables, schema.response, schema.classes])).hexdigest()

        self.rounds.round = self.solver.node.round + 1
        self._expect()

    def _expect(self) -> None:
        if isinstance(self.solver, TimeVaryingSolver) and not self.rounds.reliable:
            self.rounds.expect(self.solver.expected(self.rounds.round))

    def regroup(self, order: Regroup) -> None:
        assert isinstance(self.solver, TimeVaryingSolver)
        self.solver.regroup(order)
        self._expect()

    @property
    def dead(self) -> list[int]:
        return self.solver.dead if isinstance(self.solver, TimeVaryingSolver) else []

    @property
    def waiting_for(self) -> set[int]:
        return self.strangers or self.rounds.missing

    def _terms(self, other: int) -> Terms:
        method = self.spec.method.name.rpartition("/")[2][-100:]
        return Terms(self.spec.scenario, method, self._columns[:16], self._weights.get(other))

    def greet(self, receiver: int) -> None:
        self.outbox.append(
            Outgoing(receiver, HELLO, 0, encode(hello(self.rounds.run, self.spec.index, self._terms(receiver))))
        )

    def replay(self, receiver: int, round_: int) -> None:
        self.outbox += [
            Outgoing(receiver, ROUND, sent.round, sent.to(receiver))
            for sent in self.rounds.since(round_)
            if sent.to(receiver)
        ]

    def nudge(self) -> None:
        """Ask again for what is overdue. Round 0 stands for the greeting."""
        round_ = 0 if self.strangers else self.rounds.round
        request = encode(want(self.rounds.run, self.spec.index, round_))
        for source in sorted(self.waiting_for & set(self.spec.out_neighbours)):
            self.outbox.append(Outgoing(source, WANT, round_, request))
        self.remind()

    def remind(self) -> None:
        """The far end of a one-way link cannot ask, so send it again all that it may lack."""
        for receiver in (
            sorted(set(self.spec.out_neighbours) - set(self.spec.in_neighbours)) if self.rounds.reliable else ()
        ):
            if self.rounds.round <= self._lead:
                self.greet(receiver)
            self.replay(receiver, self.rounds.round - self._lead)

    def receive(self, data: bytes, proven_sender: int | None = None) -> bool:
        """False for a stale or repeated message. Raises ProtocolError for a bad one, and is then unchanged."""
        if not self.rounds.accept_ordinary([(data, proven_sender)]):
            return True
        message = self.rounds.read(data, proven_sender)
        if isinstance(message, Hello):
            if message.sender in self._unchecked:
                self._compare_terms(message.sender, message.note)
                self._unchecked.remove(message.sender)
            self.strangers.discard(message.sender)
            self._on_greeting(message.sender)
        elif message.kind == ROUND:
            return self._on_round(message)
        elif message.sender in self.spec.out_neighbours:
            self._on_request(message)
        return True

    def _on_greeting(self, sender: int) -> None:
        return None

    def _on_round(self, message: Message) -> bool:
        return self.rounds.accept(message)

    def _on_request(self, message: Message) -> None:
        if not message.round:
            self.greet(message.sender)
        self.replay(message.sender, message.round)

    def _compare_terms(self, sender: int, theirs: Terms) -> None:
        ours = self._terms(sender)
        if differing := [term for term in Terms.__struct_fields__ if getattr(ours, term) != getattr(theirs, term)]:
            raise InputError(
                f"it and agent {quoted(self.spec.name_of(sender))} differ in the {' and the '.join(differing)}. "
                "Give every site its bundle from one and the same `nrc deploy`."
            )

    def publish(self) -> Sent:
        """This round's messages."""
        sent = self.rounds.publish(self.solver.outgoing())
        self.bytes += sent.total_bytes(len(self.spec.out_neighbours))
        return sent

    def farewell(self) -> bytes | None:
        message = self.solver.farewell()
        return encode(message) if message else None

    def advance(self) -> None:
        """Close the round."""
        self.solver.advance(self.rounds.take())
        if self.spec.dynamics:
            self._expect()

    def snapshot(self) -> AgentState:
        return AgentState(self.solver.snapshot(), list(self.rounds.sent), self.bytes)

    def restore(self, saved: AgentState) -> None:
        self.solver.restore(saved.solver)
        self.rounds.restore(saved.solver.round, saved.sent)
        self.bytes, self.strangers = saved.bytes, set()
        self._expect()
