"""What every way of delivering rounds does."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Sequence
from typing import ClassVar

from msgspec import Struct

from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import Hello, Message, Post, decode, encode

Arrival = tuple[bytes, int | None]  # the data, and the agent whose key brought them


class Sent(Struct, array_like=True, gc=False):
    """One round's own messages, encoded."""

    round: int
    common: bytes
    special: dict[int, bytes] = {}

    @classmethod
    def of(cls, post: Post) -> "Sent":
        common, special = post
        return cls(
            common.round,
            encode(common),
            {at: encode(one) if one else b"" for at, one in special.items()} if special else {},
        )

    def to(self, receiver: int) -> bytes:
        """Returns the message for that out-neighbour, which is empty if it gets nothing."""
        return self.special.get(receiver, self.common)

    def total_bytes(self, receivers: int) -> int:
        """Returns the bytes of the round, with each message counted once for each receiver."""
        common = len(self.common) * (receivers - len(self.special))
        return common + sum(map(len, self.special.values())) if self.special else common


class Delivery(ABC):
    """One agent's view of the rounds.

    `size` is the number of values in every message, or None where messages vary; `limit` is the most bytes.
    `window` bounds two buffers: the own messages that are kept for resending, and how far ahead a neighbour's may be.
    """

    reliable: ClassVar[bool]  # whether every message reaches the method in the end

    def __init__(self, run: bytes, sources: Sequence[int], size: int | None, limit: int, window: int) -> None:
        self.run = run
        self.size = size
        self.limit = limit
        self.window = window
        self.round = 1  # the round being collected
        self.sent: deque[Sent] = deque(maxlen=window)
        self.missing = set(sources)  # those for whom this round still waits
        self._expected = set(sources)
        self._buffers: dict[int, dict[int, Message]] = {source: {} for source in sources}

    @staticmethod
    @abstractmethod
    def notice(hops: int) -> int:
        """Returns the rounds to allow for news to travel over that many links."""

    @staticmethod
    @abstractmethod
    def in_place_of(lost: bytes) -> bytes | None:
        """Returns what to send when a message is dropped on purpose, as an injected fault."""

    @abstractmethod
    def accept(self, message: Message) -> bool:
        """Buffers a round's message, and returns False if it is stale or repeated."""

    @abstractmethod
    def time_out(self) -> None:
        """The round's messages are overdue. Those still `missing` afterwards must be asked for again."""

    @abstractmethod
    def take(self) -> Sequence[Message | None]:
        """Returns this round's messages in the neighbours' order, never in order of arrival, and opens the next."""

    def expect(self, sources: Iterable[int]) -> None:
        """From this round on, wait only for these."""
        self._expected = set(sources)
        self.missing &= self._expected

    def accept_ordinary(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Reads and accepts the messages of a healthy run quickly, and returns the others untouched."""
        return arrivals

    def restore(self, round_: int, sent: Iterable[Sent]) -> None:
        """Continue from a checkpoint made after `round_`."""
        self.round = round_ + 1
        self.sent.extend(sent)

    def publish(self, post: Post) -> Sent:
        """Encode this round's messages, the common one only once, and keep them for resending."""
        if self.sent and self.sent[-1].round >= self.round:
            raise RuntimeError(f"round {self.round} was published twice")
        self.sent.append(sent := Sent.of(post))
        return sent

    def since(self, round_: int) -> list[Sent]:
        return [sent for sent in self.sent if sent.round >= round_]

    def read(self, data: bytes, proven_sender: int | None = None) -> Message | Hello:
        """Decode a message, and check that a neighbour in this run sent it."""
        message = decode(data, self.limit)
        if message.run != self.run:
            raise ProtocolError("foreign message: it belongs to another run")
        if message.sender not in self._buffers:
            raise ProtocolError(f"foreign message: agent number {message.sender} is not a neighbour")
        if proven_sender is not None and proven_sender != message.sender:
            raise ProtocolError(f"forged message: the key of agent number {proven_sender} signed for {message.sender}")
        return message
