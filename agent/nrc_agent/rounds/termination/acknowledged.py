"""Ending by acknowledgement, where no last round can be agreed.

The news is flooded with the result, and an agent takes no more steps once it has it. To pass the news on is also to
acknowledge it, so an agent ends once each neighbour has sent it back.
"""

from collections.abc import Sequence

from nrc_agent.rounds.termination.base import Termination
from nrc_protocol.messages import Announcement, Note


class Acknowledged(Termination):
    def announce(self, stop: Announcement, result: bytes) -> None:
        """The first news holds."""
        state = self.state
        if not state.stop:
            state.stop = stop
            state.result = result
            state.frozen = True

    def hear(self, sender: int, note: Note) -> bytes:
        state = self.state
        if note.stop and sender not in state.confirmed:
            state.confirmed.append(sender)
        if note.ended and sender not in state.ended:
            state.ended.append(sender)
        if not note.stop or state.stop:
            return b""
        self.announce(note.stop, note.result)
        return note.result

    def with_news(self, note: Note | None) -> Note:
        return Note(stop=self.state.stop, result=self.state.result)

    def over_absent_link(self) -> None:
        return None

    def may_end(self, round_: int, neighbours: Sequence[int]) -> bool:
        return set(self.state.confirmed).issuperset(neighbours)

    def farewell(self) -> Note:
        return Note(stop=self.state.stop, result=self.state.result, ended=True)
