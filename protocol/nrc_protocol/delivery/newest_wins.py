"""Nothing is sent again: a round waits until its deadline, and takes the newest message from each neighbour."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from nrc_protocol.delivery.base import Delivery, Sent
from nrc_protocol.messages import Message, decode_message, encode
from nrc_protocol.values import check_values


class NewestWins(Delivery):
    """A message that comes late stands in for a missing one. No round waits for a neighbour that is far ahead."""

    reliable = False

    def __init__(self, run: bytes, sources: Sequence[int], size: int | None, limit: int, window: int) -> None:
        super().__init__(run, sources, size, limit, window)
        self._taken = dict.fromkeys(sources, 0)

    @staticmethod
    def notice(hops: int) -> int:
        return 4 * hops + 8  # news is repeated in every round, so this outlasts all but very heavy loss

    @staticmethod
    def in_place_of(lost: bytes) -> bytes:
        """A message marked as lost spares the receiver its deadline."""
        return encode(replace(decode_message(lost), values=None, note=None))

    def restore(self, round_: int, sent: Iterable[Sent]) -> None:
        super().restore(round_, sent)
        self._taken = dict.fromkeys(self._taken, round_)

    def accept(self, message: Message) -> bool:
        if message.values is not None:
            check_values(message.values, self.size)
        sender = message.sender
        round_ = message.round
        buffer = self._buffers[sender]
        if round_ <= self._taken[sender] or round_ in buffer:
            return False
        buffer[round_] = message
        if len(buffer) > self.window + 1:
            del buffer[min(buffer)]
        if (
            round_ == self.round
            or (message.note and message.note.ended and round_ < self.round)
            or self._is_far_ahead(sender)
        ):
            self.missing.discard(sender)
        return True

    def time_out(self) -> None:
        self.missing.clear()

    def take(self) -> list[Message | None]:
        taken = [self._newest(source) if source in self._expected else None for source in self._buffers]
        self.round += 1
        self.expect(self._expected)
        return taken

    def expect(self, sources: Iterable[int]) -> None:
        self._expected = set(sources)
        self.missing = {
            source
            for source in self._expected
            if self.round not in self._buffers[source] and not self._is_far_ahead(source)
        }

    def _is_far_ahead(self, source: int) -> bool:
        return max(self._buffers[source], default=0) > self.round + self.window

    def _newest(self, source: int) -> Message | None:
        buffer = self._buffers[source]
        due = sorted(round_ for round_ in buffer if round_ <= self.round)
        if not due and self._is_far_ahead(source):
            due = [min(buffer)]
        newest = None
        for round_ in due:
            self._taken[source] = round_
            message = buffer.pop(round_)
            newest = newest if message.values is None else message
        return newest
