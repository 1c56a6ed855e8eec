"""Ending in an agreed round.

An agent that sees the end announces a last round, far enough ahead for the news to reach everyone. The announcement is
flooded on all links. Of several, the earliest wins, so all agents stop together.
"""

from collections.abc import Sequence

from nrc_agent.rounds.termination.base import Termination
from nrc_protocol.messages import Announcement, Note, Verdict

_BROKEN: tuple[Verdict, ...] = ("diverged", "not-finite")  # the numbers are not worth another step


class LastRound(Termination):
    def __init__(self, reliable: bool) -> None:
        super().__init__()
        self._reliable = reliable

    def announce(self, stop: Announcement, result: bytes) -> None:
        """The result has gone down the tree, and arrives by the last round."""
        state = self.state
        state.stop = min(state.stop or stop, stop)
        state.frozen = state.frozen or stop.verdict in _BROKEN

    def hear(self, sender: int, note: Note) -> bytes:
        if note.stop:
            self.announce(note.stop, b"")
        return b""

    def with_news(self, note: Note | None) -> Note:
        return Note(note.down, note.up, self.state.stop) if note else Note(stop=self.state.stop)

    def over_absent_link(self) -> Note | None:
        """The last round was reckoned for the whole graph, so the news must not wait for a link."""
        return self.with_news(None) if self.state.stop else None

    def may_end(self, round_: int, neighbours: Sequence[int]) -> bool:
        assert self.state.stop
        return round_ >= self.state.stop.last_round

    def farewell(self) -> Note | None:
        return self.with_news(None) if self.state.stop and not self._reliable else None
