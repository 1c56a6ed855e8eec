"""A whole agent with no I/O: bytes in, bytes out. A process puts sockets around it, and a test a list.

It joins a solver (the mathematics) to a delivery (which messages make up a round). It does three things:

1. It greets its out-neighbours, and waits until every in-neighbour's greeting has shown the same terms.
2. In each round it publishes its messages, receives until none is missing, and advances.
3. At any time it may be asked for an earlier round, by a neighbour that has lost a message or has been restarted.
"""

import hashlib

import msgpack

from nrc_agent.aggregation.queries.evaluation import evaluation_size
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.common import limits
from nrc_agent.common.errors import PublicInputError, quoted
from nrc_agent.costs.base import Cost
from nrc_agent.methods import make_method
from nrc_agent.methods.base import Method, is_masked
from nrc_agent.methods.choice import settled
from nrc_agent.methods.suitability import check_problem
from nrc_agent.rounds.checkpoint import AgentState
from nrc_agent.rounds.endpoint import Endpoint, Outgoing
from nrc_agent.rounds.passes import largest_note, needs_hessian, sums_full_hessian
from nrc_agent.rounds.solvers import solver_class
from nrc_agent.rounds.time_varying import TimeVaryingSolver
from nrc_agent.rounds.traffic import Traffic
from nrc_agent.spec import Spec
from nrc_agent.tasks.extension import extension_of
from nrc_protocol.control import Regroup, Schema
from nrc_protocol.delivery.asynchronous import Asynchronous
from nrc_protocol.delivery.base import Sent
from nrc_protocol.delivery.timetabled import Timetabled
from nrc_protocol.messages import HELLO, ROUND, WANT, Hello, Message, Terms, encode, hello
from nrc_protocol.values import WIRE

_HEADER_BYTES = 1024  # This is ample for all in a message that is not its numbers.
# An agent keeps its own messages since its last checkpoint, for replay. The interval is what fits in this much memory,
# but not so short that saving slows the run, nor so long that a restart repeats much.
_KEPT_BYTES = 2**22
_SHORTEST_INTERVAL = 4
_LONGEST_INTERVAL = 250


def largest_message(spec: Spec, method: Method, n: int, is_conic: bool, further_sums: int) -> int:
    """Returns the most bytes that a message may have. A longer one is rejected."""
    size = method.size(n)
    value_bytes = limits.MESSAGE_BYTES if size is None else WIRE.itemsize * size
    bytes_a_number = fixed_point.BYTES if is_masked(method) else WIRE.itemsize
    return (
        value_bytes
        + bytes_a_number * largest_note(method, n, needs_hessian(spec, is_conic), further_sums)
        + _HEADER_BYTES
    )


def _checkpoint_interval(spec: Spec, method: Method, n: int, is_conic: bool) -> int:
    """Returns the number of rounds between two checkpoints."""
    numbers = method.size(n)
    if numbers is None:
        numbers = n
    elif numbers == 0:  # it sends only sums, at most in every other round
        numbers = evaluation_size(n, sums_full_hessian(method, n, needs_hessian(spec, is_conic))) // 2
    affordable = _KEPT_BYTES // (WIRE.itemsize * numbers)
    return spec.options.checkpoint_every or min(_LONGEST_INTERVAL, max(_SHORTEST_INTERVAL, affordable))


class Agent(Endpoint):
    """Whoever drives it calls `greet` once for each link, and then `publish` and `advance` in turn."""

    def __init__(
        self, spec: Spec, cost: Cost, schema: Schema, run: bytes, rules_from: int = 0, keyring: Keyring | None = None
    ) -> None:
        n = len(schema.variables)
        method = make_method(settled(spec.method, n))
        check_problem(method, spec, n, cost.is_conic)
        self.solver = solver_class(spec)(spec, cost, schema, method, run, rules_from, keyring)
        self.bytes = 0  # sent in its rounds
        self.traffic = Traffic()
        method = self.solver.method
        if cost.front:
            n = max(min(cost.front.widest_link, limits.LINK_ENTRIES), 1)
        sends_matrices = cost.is_conic or cost.front is not None

        delivery = Asynchronous if spec.is_asynchronous else method.needs.delivery
        if self.solver.timetable:
            delivery = Timetabled
        self._checkpoint_interval = _checkpoint_interval(spec, method, n, sends_matrices)
        lead = 1 if delivery.reliable and not spec.facts.directed else spec.facts.diameter + 1
        if self.solver.timetable:
            lead = self.solver.timetable.period + 1
        # An out-neighbour's checkpoint is at most this far behind, so older messages are never wanted.
        window = self._checkpoint_interval + 1 + lead
        limit = largest_message(spec, method, n, sends_matrices, extension_of(cost).further_sums)
        super().__init__(spec, delivery(run, spec.in_neighbours, self.solver.size, limit, window), lead)
        self.rounds.round = self.solver.node.round + 1
        self._expect()

        self._unchecked = set(spec.in_neighbours)  # those whose terms have not been compared
        if spec.dynamics and not delivery.reliable:  # their greetings may never come
            self.strangers = set()
        self._weights = dict(zip(spec.in_neighbours, spec.weights, strict=True)) if method.needs.two_way else {}
        self._columns = hashlib.sha256(msgpack.packb([schema.variables, schema.response, schema.classes])).hexdigest()

    def _expect(self) -> None:
        """Tells the delivery who sends in this round."""
        if isinstance(self.solver, TimeVaryingSolver) and not self.rounds.reliable:
            self.rounds.expect(self.solver.expected(self.rounds.round))
        elif self.solver.timetable:
            self.rounds.expect(self.solver.timetable.senders(self.rounds.round))

    def regroup(self, order: Regroup) -> None:
        assert isinstance(self.solver, TimeVaryingSolver)
        self.solver.regroup(order)
        self._expect()

    @property
    def view(self) -> int:
        return self.solver.view if isinstance(self.solver, TimeVaryingSolver) else 0

    @property
    def beats(self) -> int:
        """How often it has sent over all its links."""
        return self.solver.node.round

    def _terms(self, other: int) -> Terms:
        """Returns what both ends of the link must agree on, cut short so that a greeting fits the header."""
        method = self.spec.method.name.rpartition("/")[2][-100:]
        return Terms(self.spec.scenario, method, self._columns[:16], self._weights.get(other))

    def greet(self, receiver: int) -> None:
        greeting = hello(self.rounds.run, self.spec.index, self._terms(receiver))
        self.outbox.append(Outgoing(receiver, HELLO, 0, encode(greeting)))

    def receive(self, data: bytes, proven_sender: int | None = None) -> None:
        if not self.rounds.accept_ordinary([(data, proven_sender)]):
            return
        message = self.rounds.read(data, proven_sender)
        self.heard[message.sender] += 1
        if isinstance(message, Hello):
            self.on_greeting(message)
        elif message.kind == ROUND:
            self.on_round(message)
        elif message.kind == WANT and message.sender in self.spec.out_neighbours:
            self.on_request(message)

    def on_greeting(self, greeting: Hello) -> None:
        if greeting.sender in self._unchecked:
            self._compare_terms(greeting.sender, greeting.note)
            self._unchecked.remove(greeting.sender)
        self.strangers.discard(greeting.sender)

    def on_round(self, message: Message) -> None:
        self.rounds.accept(message)

    def on_request(self, message: Message) -> None:
        if message.round == 0:
            self.greet(message.sender)
        self.replay(message.sender, message.round)

    def _compare_terms(self, sender: int, theirs: Terms) -> None:
        ours = self._terms(sender)
        if differing := [term for term in Terms.__struct_fields__ if getattr(ours, term) != getattr(theirs, term)]:
            raise PublicInputError(
                f"it and agent {quoted(self.spec.name_of(sender))} differ in the {' and the '.join(differing)}. "
                "Give every site its bundle from one and the same `nrc deploy`."
            )

    def publish(self) -> Sent:
        """Opens the round, and returns its messages, encoded."""
        sent = self.rounds.publish(self.solver.outgoing())
        self.bytes += sent.total_bytes(len(self.spec.out_neighbours))
        self.traffic.add(sent)
        return sent

    def farewell(self) -> bytes | None:
        message = self.solver.farewell()
        return encode(message) if message else None

    def advance(self) -> None:
        """Closes the round, once no message is missing."""
        self.solver.advance(self.rounds.take())
        if self.spec.dynamics or self.solver.timetable:
            self._expect()

    @property
    def checkpoint_is_due(self) -> bool:
        """Whether the agent must save its state, now that it has advanced."""
        worker = self.solver.worker
        return self.solver.node.round % self._checkpoint_interval == 0 or (worker is not None and worker.must_save)

    @property
    def first_checkpoint_is_due(self) -> bool:
        """Whether it must save before round 1, in which a leaf's first masked answer leaves."""
        return self.spec.cost.masked and not self.rounds.sent

    def snapshot(self) -> AgentState:
        return AgentState(self.solver.snapshot(), list(self.rounds.sent), self.bytes, self.traffic)

    def restore(self, saved: AgentState) -> None:
        self.solver.restore(saved.solver)
        self.rounds.restore(saved.solver.round, saved.sent)
        self.bytes = saved.bytes
        self.traffic = saved.traffic
        self.strangers = set()
        self._expect()
