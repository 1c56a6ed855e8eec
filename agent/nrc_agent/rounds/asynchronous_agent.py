"""A whole agent of an asynchronous run. It has no I/O and no clock: times are passed in.

Each link has stop-and-wait flow control. An agent sends a neighbour only what is news, and only once that neighbour
has answered the last. So queues stay short, and a network with nothing new falls quiet. An answer is a message, or a
bare request for more. Since either can be lost, the newest message is sent again, with exponential backoff.

So that a quiet link can be told from a dead one, an agent also sends a bare request over each at a steady beat.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.base import Cost
from nrc_agent.rounds.agent import Agent
from nrc_agent.rounds.asynchronous import FAR_BEHIND, AsynchronousSolver
from nrc_agent.rounds.endpoint import Outgoing
from nrc_agent.spec import Spec
from nrc_protocol.control import Schema
from nrc_protocol.delivery.asynchronous import Asynchronous
from nrc_protocol.messages import ROUND, Hello, Message, encode
from nrc_protocol.values import WIRE

# Seconds between steps when no message comes: if the agent has work of its own, and otherwise.
_BUSY_INTERVAL = 0.02
_IDLE_INTERVAL = 0.5
# Seconds before a message is sent again: at first; at most; and at most to a neighbour that has not answered.
_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 1.0
_LONGEST_UNANSWERED = 30.0
_BEATS_IN_A_TIMEOUT = 8  # the coordinator waits for five before it takes a link for dead
# A number that has changed by less than this share of the tolerance is no news. The threshold stays above rounding,
# and low enough for the method to get near x* even if the tolerance is loose.
_NO_NEWS = 1e-3
_NO_NEWS_RANGE = (1e-13, 1e-9)
_ROUNDING_OF_LARGEST = 1e-14  # nor is a change that is rounding beside the largest number in the message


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
    kind = AsynchronousAgent if spec.is_asynchronous else Agent
    return kind(spec, cost, schema, run, rules_from, keyring)


class AsynchronousAgent(Agent):
    """Call `open_step`, then `flush` until `is_due`, and then `advance`."""

    rounds: Asynchronous
    solver: AsynchronousSolver

    def __init__(
        self, spec: Spec, cost: Cost, schema: Schema, run: bytes, rules_from: int, keyring: Keyring | None
    ) -> None:
        super().__init__(spec, cost, schema, run, rules_from, keyring)
        self._links = {receiver: _Link() for receiver in spec.out_neighbours}
        self._opened_at = 0.0
        self._beats = 0
        self._beat_interval = min(spec.options.timeout, spec.options.round_timeout) / _BEATS_IN_A_TIMEOUT
        self._next_beat_at: float | None = None
        self._least_change = float(np.clip(_NO_NEWS * spec.tolerance, *_NO_NEWS_RANGE))

    def skip_to(self, step: int) -> None:
        """After a restart: the log has its steps up to that one."""
        self.solver.node.round = max(self.solver.node.round, step)
        self._expect_next_step()

    def _expect_next_step(self) -> None:
        self.rounds.round = self.solver.node.round + 1
        self._expect()

    def open_step(self, now: float) -> None:
        common, special = self.solver.outgoing()
        self._opened_at = now
        self.rounds.round = common.round
        for receiver, link in self._links.items():
            if message := special.get(receiver, common):
                link.newest = message
                link.is_news = link.is_news or self._is_news(message, link.sent)
            elif receiver not in self.solver.expected(common.round):
                link.newest = None

    def _is_news(self, message: Message, sent: Message | None) -> bool:
        if not sent or message.note != sent.note:
            return True
        if sent.round <= self.spec.rounds - FAR_BEHIND < message.round:  # a neighbour may be stepping for its sake
            return True
        new = message.values
        old = sent.values
        if not (isinstance(new, bytes) and isinstance(old, bytes) and len(new) == len(old)):
            return new != old
        sizes = np.abs(np.frombuffer(new, WIRE))
        changes = np.abs(np.frombuffer(new, WIRE) - np.frombuffer(old, WIRE))
        return not (changes <= self._least_change * sizes + _ROUNDING_OF_LARGEST * sizes.max(initial=0.0)).all()

    def flush(self, now: float) -> float:
        """Put what may be sent in the outbox. Returns when there is next something to do, if no message comes."""
        due = min(self._next_step_at, self._beat(now))
        for receiver, link in self._links.items():
            if link.newest and link.is_news and not link.unanswered:
                self._send(receiver, link, now, _FIRST_PAUSE)
            elif link.newest and now >= link.sent_at + link.pause:
                longest = _LONGEST_UNANSWERED if link.unanswered else _LONGEST_PAUSE
                self._send(receiver, link, now, min(2 * link.pause, longest))
            elif link.owed and not self.rounds.has_news:  # otherwise its next step answers
                link.owed = False
                self.request(receiver, self.rounds.round)
            if link.newest:
                due = min(due, link.sent_at + link.pause)
        return due

    @property
    def beats(self) -> int:
        return self._beats

    def _beat(self, now: float) -> float:
        """Returns when the next is due."""
        if self._next_beat_at is None:
            self._next_beat_at = now + self._beat_interval
        elif now >= self._next_beat_at:
            self._next_beat_at = now + self._beat_interval
            self._beats += 1
            for receiver in self._links:
                self.request(receiver, self.rounds.round)
        return self._next_beat_at

    def _send(self, receiver: int, link: _Link, now: float, pause: float) -> None:
        assert link.newest
        data = encode(link.newest)
        self.outbox.append(Outgoing(receiver, ROUND, link.newest.round, data))
        self.bytes += len(data)
        link.sent = link.newest
        link.sent_at = now
        link.pause = pause
        link.unanswered = True
        link.is_news = link.owed = False

    @property
    def _next_step_at(self) -> float:
        return self._opened_at + (_BUSY_INTERVAL if self.solver.has_own_work else _IDLE_INTERVAL)

    def is_due(self, now: float) -> bool:
        return self.rounds.has_news or now >= self._next_step_at or not self._links

    def advance(self) -> None:
        self.solver.advance(self.rounds.take())
        self._expect_next_step()

    def replay(self, receiver: int, round_: int) -> None:
        """Only the newest message counts."""
        self._links[receiver] = _Link(self._links[receiver].newest, is_news=True)

    def on_greeting(self, greeting: Hello) -> None:
        """The neighbour has started, or has been restarted."""
        super().on_greeting(greeting)
        self.rounds.forget(greeting.sender)
        self.replay(greeting.sender, 0)

    def on_round(self, message: Message) -> None:
        super().on_round(message)
        self.on_request(message)
        self._links[message.sender].owed = True

    def on_request(self, message: Message) -> None:
        link = self._links[message.sender]
        link.unanswered = False
        link.pause = min(link.pause, _LONGEST_PAUSE)
