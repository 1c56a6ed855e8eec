"""Tells a dead link from a busy agent, in runs whose agents do not wait for every message.

Each agent counts its *beats*, in each of which it sends over all its links, and the messages that have come from each
neighbour. A link is dead when that count has stood still for `run.timeout`, and silence can have no other cause: the
sender has had several beats in that time, and after those the receiver has had some too, and so has read its socket.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nrc.core.collecting.health import Member
from nrc.core.collecting.roster import Roster

_SENDER_BEATS = 3  # the first may have begun before the count was taken, and the last may still be on its way
_RECEIVER_BEATS = 2  # so that one whole beat has passed

Link = tuple[int, int]  # the sender and the receiver


@dataclass
class _Silence:
    """Since the receiver's count last changed."""

    since: float
    mark: tuple[int, bytes, bytes]  # the count, and the two processes
    sender_beats: int
    receiver_beats: int | None = None  # once the sender has had its beats


class LinkWatch:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._members: Sequence[Member] = roster.members
        self._timeout = roster.brief.options.timeout
        self._silences: dict[Link, _Silence] = {}

    def dead(self, now: float) -> list[Link]:
        """Call it often. A link that is heard again is no longer listed."""
        return [link for link, count in self._counts() if self._is_dead(link, count, now)]

    def is_silent(self, link: Link, now: float) -> bool:
        """Whether nothing has come for half of the timeout, in either direction."""
        silences = (self._silences.get(one) for one in (link, link[::-1]))
        return any(silence and now - silence.since > self._timeout / 2 for silence in silences)

    def _counts(self) -> Iterator[tuple[Link, int]]:
        for receiver, member in enumerate(self._members):
            for sender, count in zip(self._roster.graph.in_neighbours[receiver], member.heard, strict=False):
                yield (sender, receiver), count

    def _is_dead(self, link: Link, count: int, now: float) -> bool:
        sender, receiver = (self._members[end] for end in link)
        mark = (count, sender.incarnation, receiver.incarnation)
        silence = self._silences.get(link)
        if not silence or silence.mark != mark or not self._is_in_use(link):
            self._silences[link] = _Silence(now, mark, sender.beats)
            return False
        if silence.receiver_beats is None:
            # An agent that has ended has no beats, but keeps sending its farewell.
            if sender.ended or sender.beats >= silence.sender_beats + _SENDER_BEATS:
                silence.receiver_beats = receiver.beats
            return False
        return now - silence.since > self._timeout and receiver.beats >= silence.receiver_beats + _RECEIVER_BEATS

    def _is_in_use(self, link: Link) -> bool:
        sender, receiver = (self._members[end] for end in link)
        if sender.out or receiver.out or receiver.ended or not (sender.incarnation and receiver.incarnation):
            return False
        brief = self._roster.brief
        if sender.ended and not brief.asynchronous:  # the receiver will end at its last round
            return False
        rounds = (sender.round + 1, receiver.round + 1)
        return not brief.schedule or all(brief.schedule.is_present(end, round_) for end in link for round_ in rounds)
