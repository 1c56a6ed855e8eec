"""An agent inside a user's program, with no I/O.

All of the program's calls share one count of rounds, so resending and injected faults are those of any run.
A call begins with a message on every link, which says its kind, and so shows a neighbour that has made another.

With no coordinator, notices do the rest (nrc_protocol/notices.py):

1. Two neighbours are joined once each has heard its own incarnation back. Until then nothing from the other counts, so
   a process that is left from an earlier start cannot feed a new one.
2. A failure is flooded, and ends all programs.
3. A program that has ended stays until its neighbours have acknowledged its last round.
"""

from collections.abc import Mapping, Sequence

from nrc_agent.common import limits
from nrc_agent.common.errors import printable, quoted
from nrc_agent.rounds.endpoint import Endpoint, Outgoing
from nrc_agent.spec import Spec
from nrc_protocol.delivery.base import Sent
from nrc_protocol.delivery.timetabled import Timetabled
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import NOTICE, ROUND, Hello, Message, Post, encode
from nrc_protocol.notices import CALLS, Notice, notice_in, notice_message

LARGEST_MESSAGE = 3 * limits.MESSAGE_BYTES  # a method's values, and a question and an answer beside them
_LONGEST_FAILURE = 2_000  # characters
_LONGEST_CALL = 100  # characters in which a neighbour names its last call; a true one needs about 30
_SAME_CALLS = "All agents must make the same calls, in the same order."


class ProgramFailed(Exception):
    """All programs must end. The message says why, and names the agent."""


class ProgramAgent(Endpoint):
    rounds: Timetabled

    def __init__(self, spec: Spec, run: bytes, incarnation: bytes, pieces: Mapping[int, int]) -> None:
        """`pieces` counts those of long messages that have come from each neighbour."""
        self._pieces = pieces
        # Nobody is restarted, so neighbours are a round apart, or on a timetable less than two passes.
        lead = 4 * spec.facts.depth + 1
        super().__init__(spec, Timetabled(run, spec.in_neighbours, None, LARGEST_MESSAGE, lead + 1), lead)
        self._incarnation = incarnation
        self._incarnations = dict.fromkeys(spec.in_neighbours, b"")  # fixed for each that is no stranger
        self.notices: dict[int, Notice] = {}  # the latest from each
        self.calls = 0  # that have begun
        self.kind = ""  # of the latest
        self._tag = b""
        self._published = 0
        self._has_ended = False
        self._a_neighbour_has_ended = False
        self.is_waiting = True
        self.failure = ""

    @property
    def title(self) -> str:
        return self.title_of(self.spec.index)

    def title_of(self, agent: int) -> str:
        return f"agent {quoted(self.spec.name_of(agent))}"

    @property
    def call(self) -> str:
        """The latest, in words."""
        return f"call {self.calls:,} ({self.kind})"

    @property
    def since_call(self) -> str:
        return f"after {self.call}" if self.calls else "before its first call"

    def begin_call(self, kind: str) -> None:
        self.calls += 1
        self.kind = kind
        self._tag = bytes([CALLS.index(kind)])

    def publish(self, post: Post) -> Sent:
        """The call has left the sender, the run and the round to be filled in."""
        for message in (post.common, *filter(None, post.special.values())):
            message.run = self.rounds.run
            message.sender = self.spec.index
            message.round = self.rounds.round
            message.bits = self._tag + message.bits
        self.count_as_published()
        return self.rounds.publish(post)

    def count_as_published(self) -> None:
        """Marks the present round as sent, even if it has no message for anyone."""
        self._published = self.rounds.round
        if self._a_neighbour_has_ended:
            self._check_ended()

    def pass_over(self, rounds: int) -> None:
        """Closes rounds in which it neither sends nor receives."""
        self.rounds.pass_over(rounds)
        self._published = self.rounds.round - 1

    def take(self) -> Sequence[Message | None]:
        """Close the round."""
        heard = self.rounds.take()
        if all(heard):  # Each neighbour has sent this round, and so has all earlier ones. Those may be large.
            self.rounds.forget_before(self.rounds.round - 1)
        for message in filter(None, heard):
            kind = message.bits[:1]
            message.bits = message.bits[1:]
            if kind != self._tag:
                theirs = CALLS[kind[0]] if kind and kind[0] < len(CALLS) else "something else"
                sender = self.title_of(message.sender)
                raise ProgramFailed(f"{sender} called {theirs}, where {self.title} made {self.call}. {_SAME_CALLS}")
        return heard

    def greet(self, receiver: int) -> None:
        notice = Notice(
            incarnation=self._incarnation,
            knows=self._incarnations[receiver],
            published=self._published,
            received=-1 if self.strangers else self.rounds.round - 1,
            is_waiting=self.is_waiting,
            ended=self.since_call if self._has_ended else "",
            failure=self.failure,
            pieces=self._pieces.get(receiver, 0),
        )
        data = encode(notice_message(self.rounds.run, self.spec.index, notice))
        self.outbox.append(Outgoing(receiver, NOTICE, 0, data))

    def greet_all(self) -> None:
        for receiver in self.spec.out_neighbours:
            if not (receiver in self.notices and self.notices[receiver].ended):
                self.greet(receiver)

    def receive(self, data: bytes, proven_sender: int | None = None) -> None:
        """Also raises ProgramFailed."""
        message = self.rounds.read(data, proven_sender)
        if isinstance(message, Hello):
            raise ProtocolError("foreign message: it is not from a program")
        if message.kind == NOTICE:
            self._on_notice(message.sender, notice_in(message))
        elif message.sender in self.strangers:
            return
        elif message.kind == ROUND:
            self.rounds.accept(message)
        else:
            self.replay(message.sender, message.round)

    def _on_notice(self, sender: int, notice: Notice) -> None:
        is_new = notice.incarnation != self._incarnations[sender]
        earlier = self.notices.get(sender)
        if earlier and is_new:
            if earlier.ended or self._has_ended:
                return
            raise ProgramFailed(
                f"the program of {self.title_of(sender)} has been started again, and cannot rejoin. Start all again."
            )
        self._incarnations[sender] = notice.incarnation
        knows_me = notice.knows == self._incarnation
        if knows_me:
            self.strangers.discard(sender)
            self.notices[sender] = notice
            self.heard[sender] += 1
        if is_new or (knows_me and notice.ended and not (earlier and earlier.ended and self._has_ended)):
            self.greet(sender)
        if knows_me and notice.failure:
            raise ProgramFailed(printable(notice.failure[:_LONGEST_FAILURE]))
        if knows_me and notice.ended:
            self._a_neighbour_has_ended = True
            self._check_ended()

    def _check_ended(self) -> None:
        for sender, notice in self.notices.items():
            if notice.ended and notice.published < self._published:
                raise ProgramFailed(
                    f"the program of {self.title_of(sender)} ended {printable(notice.ended[:_LONGEST_CALL])}, "
                    f"where {self.title} went on to {self.call}. {_SAME_CALLS}"
                )

    def end(self) -> None:
        self._has_ended = True
        for receiver in self.spec.out_neighbours:
            self.greet(receiver)

    def fail(self, failure: str) -> None:
        """The first failure holds."""
        if not self.failure:
            self.failure = failure
            self.greet_all()

    def unconfirmed(self) -> list[int]:
        """The neighbours that may still need something of it."""
        return [
            sender
            for sender, notice in self.notices.items()
            if not (notice.ended or notice.failure) and notice.received < self._published
        ]
