"""Counts the bytes that an agent sends over each of its links."""

from collections.abc import Sequence

from msgspec import Struct

from nrc_protocol.delivery.base import Sent


class Traffic(Struct):
    """Most messages go to all out-neighbours alike, so only the differences from those are counted by link."""

    common: int = 0
    beyond: dict[int, int] = {}  # It has the further bytes, by receiver.

    def add(self, sent: Sent) -> None:
        self.common += len(sent.common)
        for receiver, data in sent.special.items():
            self.beyond[receiver] = self.beyond.get(receiver, 0) + len(data) - len(sent.common)

    def by_receiver(self, receivers: Sequence[int]) -> list[tuple[int, int]]:
        return [(receiver, self.common + self.beyond.get(receiver, 0)) for receiver in receivers]
