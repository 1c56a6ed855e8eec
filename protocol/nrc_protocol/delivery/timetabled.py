"""As exactly_once.py, where both ends of a link know in which rounds it carries nothing."""

from collections.abc import Iterable

from nrc_protocol.delivery.exactly_once import ExactlyOnce
from nrc_protocol.messages import Message


class Timetabled(ExactlyOnce):
    def expect(self, sources: Iterable[int]) -> None:
        """For this round only."""
        self.missing = {source for source in sources if self.round not in self._buffers[source]}

    def take_what_came(self) -> list[Message | None]:
        """As `take`, with None for each that was not expected."""
        current = self.round
        taken = [buffer.pop(current, None) for buffer in self._buffers.values()]
        self.round = current + 1
        self.expect(self._buffers)
        return taken
