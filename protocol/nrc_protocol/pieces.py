"""Over TCP, a long message travels in short pieces, so that its receiver can see that bytes still move.

ZeroMQ counts only a whole frame as traffic, so its heartbeat would take a slow link for a dead one. So would our own
timeouts. Each piece is a ZeroMQ message of its own:

    c1, the sender's number (4 bytes), the offset (4), the whole length (4), and up to 16 KiB of the message

The numbers are big-endian, and msgpack never begins with c1. One sender's pieces come in order, unless a connection is
reset. The message is then lost, as a short one would be. A piece of the length 0 is a *receipt*, which tells the sender
of a long message that it is still being read.
"""

import struct
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from nrc_protocol.errors import ProtocolError

PIECE_BYTES = 2**14  # A heartbeat allows 10 s, in which a link of 16 kbit/s carries one piece.
_MARK = 0xC1
_HEAD = struct.Struct(">BIII")


def is_long(data: bytes) -> bool:
    return len(data) > PIECE_BYTES


def is_piece(data: bytes) -> bool:
    return len(data) >= _HEAD.size and data[0] == _MARK


def pieces_in(size: int) -> int:
    return size // PIECE_BYTES + 1


def cut(data: bytes, sender: int) -> Iterator[bytes]:
    """Yields the pieces of a long message, and any other as it is."""
    if not is_long(data):
        yield data
        return
    for offset in range(0, len(data), PIECE_BYTES):
        yield _HEAD.pack(_MARK, sender, offset, len(data)) + data[offset : offset + PIECE_BYTES]


def receipt(sender: int) -> bytes:
    return _HEAD.pack(_MARK, sender, 0, 0)


def is_receipt(piece: bytes) -> bool:
    return not _HEAD.unpack_from(piece)[3]


def sender_of(piece: bytes) -> int:
    return int(_HEAD.unpack_from(piece)[1])


@dataclass
class _Begun:
    length: int
    parts: list[bytes]
    offset: int = 0


class Joiner:
    """Puts pieces together. It holds at most one unfinished message, of up to `limit` bytes, for each source."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._begun: dict[Hashable, _Begun] = {}

    def add(self, source: Hashable, piece: bytes) -> bytes | None:
        """Returns the message that this piece completes. It raises ProtocolError if that would be too long."""
        _, _, offset, length = _HEAD.unpack_from(piece)
        if length > self._limit:
            raise ProtocolError(f"oversized message: {length} bytes, where the limit is {self._limit}")
        if not length:
            return None
        begun = self._begun.pop(source, None)
        if offset == 0:
            begun = _Begun(length, [])
        if not begun or (begun.offset, begun.length) != (offset, length):  # Some pieces were lost.
            return None
        begun.parts.append(piece[_HEAD.size :])
        begun.offset += len(piece) - _HEAD.size
        if begun.offset < length:
            self._begun[source] = begun
        return b"".join(begun.parts) if begun.offset == length else None
