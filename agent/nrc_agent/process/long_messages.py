"""What the sockets that talk to a coordinator or an analyst need for long messages (nrc_protocol/pieces.py)."""

import time
from collections.abc import Hashable, Iterable
from math import inf

from nrc_protocol import pieces

_RECEIPT_SECONDS = 0.5  # Receipts go at most this often, which is well within any useful timeout.


class LongMessages:
    """It is for one socket, whose own number in a piece is `sender`. Only over TCP does it cut what it sends."""

    def __init__(self, address: str, limit: int, sender: int = 0) -> None:
        self._cuts = address.startswith("tcp://")
        self._joiner = pieces.Joiner(limit)
        self._sender = sender
        self._receipt_at: dict[Hashable, float] = {}

    def cut(self, data: bytes) -> Iterable[bytes]:
        return pieces.cut(data, self._sender) if self._cuts else [data]

    def join(self, source: Hashable, piece: bytes) -> bytes | None:
        """Returns the message that this piece completes. It raises ProtocolError if that would be too long."""
        return self._joiner.add(source, piece)

    def receipt_for(self, source: Hashable, piece: bytes) -> bytes | None:
        """Returns a receipt to send back, if one is due."""
        now = time.monotonic()
        if pieces.is_receipt(piece) or now < self._receipt_at.get(source, -inf) + _RECEIPT_SECONDS:
            return None
        self._receipt_at[source] = now
        return pieces.receipt(self._sender)
