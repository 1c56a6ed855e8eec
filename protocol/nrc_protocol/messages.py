"""What neighbours say to each other, and its encoding. docs/protocol.md is the specification."""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple, get_args

import msgspec
from msgspec import Meta, Struct

from nrc_protocol.errors import ProtocolError
from nrc_protocol.values import Values

VERSION = 1
ROUND: Literal[0] = 0
WANT: Literal[1] = 1
HELLO: Literal[2] = 2
NOTICE: Literal[3] = 3  # between users' programs; notices.py has its content
KINDS = ("round", "want", "hello", "notice")
RUN_ID_BYTES = 8
FOR_ALL = b"\x98"  # every message starts so, as an array of 8; receivers subscribe to it
TOPIC_BYTES = 5
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)  # all that a decoder raises

RoundNumber = Annotated[int, Meta(ge=0, le=2**53)]
# What an agent can find in a user's function. Of several, the first is the likeliest cause of a failure.
Flaw = Literal["wrong-gradient", "wrong-hessian", "kink", "noisy"]
FLAWS: tuple[Flaw, ...] = get_args(Flaw)
Verdict = Literal[
    "converged",
    "round-limit",
    "precision",
    "diverged",
    "not-finite",
    "not-convex",
    "singular",
    "collinear",
    "separable",
    "unbounded",
    "walled",
    "stalled",
    "no-events",
    "out-of-range",
    "infeasible",
    "unsettled",  # no task gives it, but a message in a stored checkpoint may hold it
    "violated",
    "crowded",
    "unverified",
    Flaw,
    "left",
]


class Announcement(Struct, array_like=True, frozen=True, order=True, forbid_unknown_fields=True):
    """The news that the run ends. Of several, the least holds."""

    last_round: RoundNumber
    verdict: Verdict
    by: int


class Question(Struct, array_like=True, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Asks every agent for its term of a sum."""

    number: int
    kind: str
    vector: bytes
    estimate: bytes = b""  # the root's best guess at x*, for agents to take as theirs
    means: bytes = b""  # with the first question: what the columns are centred on from here on


class Answer(Struct, array_like=True, frozen=True, forbid_unknown_fields=True):
    """The sum over the sender and all agents below it in the tree."""

    number: int
    total: bytes


class Note(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What rides on a round's message, beside the method's numbers."""

    down: Question | None = None
    up: Answer | None = None
    stop: Announcement | None = None
    result: bytes = b""  # with a stop that each neighbour must confirm: the estimate to end on
    ended: bool = False  # the sender takes no more part
    spent: bool = False  # in an asynchronous run: the sender, and all below it in the tree, have taken the most steps


class Terms(Struct, frozen=True):
    """What the two ends of a link must agree on before round 1."""

    scenario: str
    method: str
    columns: str
    weight: float | None


class Message(Struct, array_like=True, tag=VERSION, forbid_unknown_fields=True, gc=False):
    """A round's message, a request to send a round again, or a notice."""

    run: bytes
    kind: Literal[0, 1, 3]
    sender: int
    round: RoundNumber
    values: Values | None  # None in a round message marks it as lost
    bits: bytes
    note: Note | None


class Hello(Struct, array_like=True, tag=VERSION, forbid_unknown_fields=True):
    """The first message over a link. It has a Message's shape, with the terms as its note."""

    run: bytes
    kind: Literal[2]
    sender: int
    round: Literal[0]
    values: None
    bits: bytes
    note: Terms


class Post(NamedTuple):
    """All that an agent sends in one round."""

    common: Message
    special: dict[int, Message | None]  # by out-neighbour, for those that get something other than `common`, or nothing


def round_message(run: bytes, sender: int, round_: int, values: Values | None, note: Note | None = None) -> Message:
    return Message(run, ROUND, sender, round_, values, b"", note)


def want(run: bytes, sender: int, round_: int) -> Message:
    return Message(run, WANT, sender, round_, None, b"", None)


def hello(run: bytes, sender: int, terms: Terms) -> Hello:
    return Hello(run, HELLO, sender, 0, None, b"", terms)


def topic_of(agent: int) -> bytes:
    """The prefix of a message for that agent alone. msgpack never uses its first byte."""
    return b"\xc1" + agent.to_bytes(TOPIC_BYTES - 1, "big")


encode: Callable[[Message | Hello], bytes] = msgspec.msgpack.Encoder().encode
decode_message = msgspec.msgpack.Decoder(Message).decode  # raises one of UNREADABLE
_decode_hello = msgspec.msgpack.Decoder(Hello).decode


def check_size(data: bytes, limit: int) -> None:
    if len(data) > limit:
        raise ProtocolError(f"oversized message: {len(data)} bytes, where the limit is {limit}")


def refusal(data: bytes, error: Exception) -> ProtocolError:
    """Why data could not be decoded. Every version starts with a short array, and then its number."""
    if len(data) > 1 and data[0] >> 4 == FOR_ALL[0] >> 4 and VERSION != data[1] < 128:
        return ProtocolError(f"message of protocol version {data[1]}, where it speaks {VERSION}")
    return ProtocolError(f"malformed message: {str(error)[:100]}")


def decode(data: bytes, limit: int = 2**31) -> Message | Hello:
    """The message in `data`. Raises ProtocolError, and nothing else, if there is none."""
    check_size(data, limit)
    try:
        return decode_message(data)
    except UNREADABLE as error:
        problem = refusal(data, error)
    try:
        return _decode_hello(data)
    except UNREADABLE:
        raise problem from None
