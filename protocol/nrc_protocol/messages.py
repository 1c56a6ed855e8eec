"""What neighbours say to each other, and its encoding. docs/protocol.md is the specification."""

from typing import Any, NamedTuple

import msgpack

VERSION = 1
ROUND, WANT, HELLO = 0, 1, 2
KINDS = ("round", "want", "hello")
FLOAT_BYTES = 8
RUN_ID_BYTES = 8
LAST_ROUND = 2**53
FOR_ALL = b"\x98"  # every message starts so, as an array of 8; receivers subscribe to it
TOPIC_BYTES = 5

# Each entry of a round message's note is an array of these types.
_NOTE_SHAPES = {"stop": [int, str, int], "down": [int, str, bytes], "up": [int, bytes]}

Note = dict[str, Any]


class ProtocolError(Exception):
    """A peer sent something that the protocol does not allow. Our own misuse raises RuntimeError."""


class Message(NamedTuple):
    """One message between neighbours."""

    run: bytes
    kind: int
    sender: int
    round: int
    values: bytes | None = None  # little-endian float64; None in a round message marks it as lost
    bits: bytes = b""  # the stopping flood
    note: Note | None = None  # in a hello, the terms of the link


def topic_of(agent: int) -> bytes:
    """The prefix of a message for that agent alone. msgpack never uses its first byte."""
    return b"\xc1" + agent.to_bytes(TOPIC_BYTES - 1, "big")


def encode(message: Message) -> bytes:
    data: bytes = msgpack.packb((VERSION, *message))
    return data


def unpack(data: bytes, limit: int) -> list[Any]:
    """The fields after the version. msgpack bounds every declared length by that of the data."""
    if len(data) > limit:
        raise ProtocolError(f"oversized message: {len(data)} bytes, where the limit is {limit}")
    try:
        fields = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ProtocolError(f"malformed message: not msgpack ({type(error).__name__})") from None
    if type(fields) is not list or not fields or type(fields[0]) is not int:
        raise ProtocolError("malformed message: no version")
    if fields[0] != VERSION:
        raise ProtocolError(f"message of protocol version {fields[0]}, where it speaks {VERSION}")
    return fields[1:]


def decode(data: bytes, limit: int = 2**31) -> Message:
    """The message in `data`. Raises ProtocolError, and nothing else, if there is none."""
    fields = unpack(data, limit)
    if len(fields) != 7:
        raise ProtocolError("malformed message: wrong number of fields")
    run, kind, sender, round_, values, bits, note = fields
    if not (
        type(run) is bytes is type(bits)
        and type(kind) is int is type(sender) is type(round_)
        and 0 <= kind <= HELLO
        and 0 <= round_ <= LAST_ROUND
        and (type(values) is bytes or values is None)
    ):
        raise ProtocolError("malformed message: a field has the wrong type")
    if note is not None or kind == HELLO:
        _check_note(kind, note)
    return tuple.__new__(Message, fields)  # skips NamedTuple's slow constructor on the hot path


def _check_note(kind: int, note: object) -> None:
    if not isinstance(note, dict):
        raise ProtocolError("malformed message: the note is not a map")
    if kind != HELLO:
        for key, entry in note.items():
            if type(entry) is not list or [type(item) for item in entry] != _NOTE_SHAPES.get(key):
                raise ProtocolError("malformed message: a bad entry in the note")
