"""An agent's end of its links, with no I/O. It keeps what it has sent, and asks again for what it lacks."""

from abc import ABC, abstractmethod
from collections.abc import Set
from typing import NamedTuple

from nrc_agent.spec import Spec
from nrc_protocol.delivery.base import Delivery
from nrc_protocol.messages import ROUND, WANT, encode, want


class Outgoing(NamedTuple):
    receiver: int
    kind: int
    round: int
    data: bytes


class Endpoint(ABC):
    """What must be sent, beside each round's messages, gathers in `outbox`.

    `lead` is how many rounds it can be ahead of one to whom it sends.
    """

    def __init__(self, spec: Spec, rounds: Delivery, lead: int) -> None:
        self.spec = spec
        self.rounds = rounds
        self._lead = lead
        self.outbox: list[Outgoing] = []
        self.heard = dict.fromkeys(spec.in_neighbours, 0)  # messages of any kind, but for a reliable round's own
        self.strangers = set(spec.in_neighbours)  # whose greetings it awaits before its first round

    @abstractmethod
    def greet(self, receiver: int) -> None: ...

    @abstractmethod
    def receive(self, data: bytes, proven_sender: int | None = None) -> None:
        """Raises ProtocolError for a bad message, and is then unchanged."""

    def farewell(self) -> bytes | None:
        """Returns what the agent repeats after its last round, if anything."""
        return None

    @property
    def waiting_for(self) -> set[int]:
        return self.strangers or self.rounds.missing

    def request(self, sender: int, round_: int) -> None:
        """Ask a neighbour for its messages from that round on. Round 0 stands for the greeting."""
        self.outbox.append(Outgoing(sender, WANT, round_, encode(want(self.rounds.run, self.spec.index, round_))))

    def replay(self, receiver: int, round_: int) -> None:
        for sent in self.rounds.since(round_):
            if data := sent.to(receiver):
                self.outbox.append(Outgoing(receiver, ROUND, sent.round, data))

    def nudge(self, but_not: Set[int] = frozenset()) -> None:
        """Ask again for what is overdue."""
        for sender in sorted((self.waiting_for - set(but_not)) & set(self.spec.out_neighbours)):
            self.request(sender, 0 if self.strangers else self.rounds.round)
        self.remind()

    def remind(self) -> None:
        """The far end of a one-way link cannot ask, so send it again all that it may lack."""
        if not self.rounds.reliable:
            return
        for receiver in sorted(set(self.spec.out_neighbours) - set(self.spec.in_neighbours)):
            if self.rounds.round <= self._lead:
                self.greet(receiver)
            self.replay(receiver, self.rounds.round - self._lead)
