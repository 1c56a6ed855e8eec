"""An agent that keeps no rounds. It has no I/O and no clock: times are passed in."""

from dataclasses import dataclass
from math import inf

import numpy as np

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.base import Cost
from nrc_agent.rounds.agent import Agent, Outgoing
from nrc_agent.rounds.time_varying import FAR_BEHIND, TimeVaryingSolver
from nrc_agent.spec import Spec
from nrc_protocol.control import Schema
from nrc_protocol.delivery.asynchronous import Asynchronous
from nrc_protocol.messages import ROUND, WANT, Message, encode, want
from nrc_protocol.values import WIRE

_BUSY_BEAT, _IDLE_BEAT = 0.02, 0.5  # seconds between steps when no message comes
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_UNANSWERED = 0.02, 1.0, 30.0  # seconds before a message is sent again


@dataclass
class _Link:
    newest: Message | None = None
    sent: Message | None = None
    is_news: bool = False  # the newest differs from the one that was sent
    unanswered: bool = False
    owed: bool = False  # a message has come over it, and nothing has gone back
    pause: float = _FIRST_PAUSE
    sent_at: float = -inf


def make_agent(
    spec: Spec, cost: Cost, schema: Schema, run: bytes, rules_from: int = 0, keyring: Keyring | None = None
) -> Agent:
    kind = AsynchronousAgent if spec.dynamics and spec.dynamics.asynchronous else Agent
    return kind(spec, cost, schema, run, rules_from, keyring)


class AsynchronousAgent(Agent):
    """Call `open_step`, then `flush` until `is_due`, and then `advance`.

    It sends a neighbour only what is news, and only once that neighbour has answered the last. So queues stay short,
    and a network with nothing new falls quiet. An answer is a message, or a bare request for more. Since either can
    be lost, the newest message is sent again after pauses that double.
    """

    rounds: Asynchronous
    solver: TimeVaryingSolver

    def __init__(
        self, spec: Spec, cost: Cost, schema: Schema, run: bytes, rules_from: int, keyring: Keyring | None
    ) -> None:
        super().__init__(spec, cost, schema, run, rules_from, keyring)
        self._links = {receiver: _Link() for receiver in spec.out_neighbours}
        self._opened_at = 0.0
        self._unfelt = min(max(1e-3 * spec.tolerance, 1e-13), 1e-9)  # a relative change that is no news

    def skip_to(self, round_: int) -> None:
        """After a restart: the log has its steps up to that one."""
        self.solver.node.round = max(self.solver.node.round, round_)
        self.rounds.round = self.solver.node.round + 1
        self._expect()

    def open_step(self, now: float) -> None:
        common, special = self.solver.outgoing()
        self._opened_at, self.rounds.round = now, common.round
        for receiver, link in self._links.items():
            if message := special.get(receiver, common):
                link.newest, link.is_news = message, link.is_news or self._differs(message, link.sent)
            elif receiver not in self.solver.expected(common.round):
                link.newest = None

    def _differs(self, message: Message, sent: Message | None) -> bool:
        if not sent or message.note != sent.note or sent.round <= self.spec.rounds - FAR_BEHIND < message.round:
            return True
        if not (isinstance(message.values, bytes) and isinstance(sent.values, bytes)) or len(message.values) != len(
            sent.values
        ):
            return message.values != sent.values
        new, old = np.frombuffer(message.values, WIRE), np.frombuffer(sent.values, WIRE)
        return not (np.abs(new - old) <= self._unfelt * np.abs(new) + 1e-14 * np.abs(new).max(initial=0.0)).all()

    def flush(self, now: float) -> float:
        """Put what may be sent in the outbox. Returns when there is next something to do, if no message comes."""
        due = self._beat_at
        for receiver, link in self._links.items():
            eager = link.is_news and not link.unanswered
            if link.newest and (eager or now >= link.sent_at + link.pause):
                longest = _LONGEST_UNANSWERED if link.unanswered else _LONGEST_PAUSE
                link.pause = _FIRST_PAUSE if eager else min(2 * link.pause, longest)
                link.sent, link.sent_at, link.is_news, link.unanswered, link.owed = link.newest, now, False, True, False
                self.outbox.append(Outgoing(receiver, ROUND, link.newest.round, data := encode(link.newest)))
                self.bytes += len(data)
            elif link.owed and not self.rounds.has_news:
                link.owed, round_ = False, self.rounds.round
                self.outbox.append(
                    Outgoing(receiver, WANT, round_, encode(want(self.rounds.run, self.spec.index, round_)))
                )
            due = min(due, link.sent_at + link.pause) if link.newest else due
        return due

    @property
    def _beat_at(self) -> float:
        return self._opened_at + (_BUSY_BEAT if self.solver.has_own_work else _IDLE_BEAT)

    def is_due(self, now: float) -> bool:
        return self.rounds.has_news or now >= self._beat_at or not self._links

    def advance(self) -> None:
        self.solver.advance(self.rounds.take())
        self.rounds.round = self.solver.node.round + 1
        self._expect()

    def replay(self, receiver: int, round_: int) -> None:
        self._links[receiver] = _Link(self._links[receiver].newest, is_news=True)

    def _on_greeting(self, sender: int) -> None:
        self.rounds.forget(sender)
        self.replay(sender, 0)

    def _on_round(self, message: Message) -> bool:
        fresh = self.rounds.accept(message)
        self._on_request(message)
        self._links[message.sender].owed = True
        return fresh

    def _on_request(self, message: Message) -> None:
        link = self._links[message.sender]
        link.unanswered, link.pause = False, min(link.pause, _LONGEST_PAUSE)
