"""As exactly_once.py, where both ends of a link know in which rounds it carries nothing."""

from collections.abc import Iterable, Sequence

from nrc_protocol.delivery.base import Sent
from nrc_protocol.delivery.exactly_once import ExactlyOnce
from nrc_protocol.messages import Message, Post


class Timetabled(ExactlyOnce):
    def expect(self, sources: Iterable[int]) -> None:
        """For this round only."""
        self.missing = {source for source in sources if self.round not in self._buffers[source]}

    def take(self) -> Sequence[Message | None]:
        """It gives None for each neighbour that was not expected."""
        current = self.round
        taken = [buffer.pop(current, None) for buffer in self._buffers.values()]
        self.round = current + 1
        self.expect(self._buffers)
        return taken

    def pass_over(self, rounds: int) -> None:
        """Closes that many rounds, in which nothing is sent or received."""
        self.round += rounds
        self.expect(self._buffers)

    def forget_before(self, round_: int) -> None:
        """Drops the own messages of earlier rounds, which nobody will ask for."""
        while self.sent and self.sent[0].round < round_:
            self.sent.popleft()

    def publish(self, post: Post) -> Sent:
        """Only the rounds in which something is sent are kept, so the oldest are dropped by their age."""
        if post.special and not any(post.special.values()) and len(post.special) == len(self._buffers):
            return Sent(self.round, b"")
        self.forget_before(self.round - self.window + 1)
        return super().publish(post)
