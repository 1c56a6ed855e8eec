"""What neighbours say to each other, and its encoding.

An agent binds one SUB socket, and connects one XPUB socket to each out-neighbour's. It subscribes to the byte `98`,
with which every message starts, and then to its own topic: `c1` and its number as 4 big-endian bytes. A message for all
is sent bare, and one for a single receiver behind that receiver's topic. A sender waits for a receiver's topic before
it sends to it. With keys, the binding side is the CURVE server. Over TCP, a message of over 16 KiB goes in pieces
(`pieces.py`), each behind the receiver's topic.

`[1, run, kind, sender, round, values, bits, note]`

- Kind 2, hello, whose `round` is 0: `note` is the link's terms.
- Kind 0, round, whose `round` is from 1: `values`, and sometimes a `note`.
- Kind 1, want, whose `round` is the first that is missing: asks for all kept messages from that round; 0 asks for the
  hello too.

`values` is one vector; or a list of `[type, shape, bytes]`, for arrays in C order, with numpy's little-endian type
codes such as `|i1` and `<f4`. An empty list says that the sender has nothing for this receiver in this round. `run` is
8 bytes. Unused fields are nil, and `bits` is empty but between programs. Agent 1's round 7 in the run `12345678`, with
the single value 1.0, is `98 01 c408 3132333435363738 00 01 07 c408 000000000000f03f c400 c0`.

1. Send each out-neighbour a hello, and wait for each in-neighbour's. The terms must equal one's own: `scenario` (the
   bundle's fingerprint), `method`, `weight` (of this link, or nil if the method allows one-way links), and `columns`,
   the first 16 hex digits of the SHA-256 of the msgpack array `[variables, target, classes]` from the agreed schema.
2. Send round k, wait for round k from every in-neighbour, and update. Sum in the order of `sources`.
3. Keep the last K + 2 own messages, where K is the checkpoint interval, and buffer as many rounds ahead. Ignore a round
   that was taken or is buffered. Reject another version, run, sender or length.

The far end of a one-way link cannot ask. So on a directed graph of diameter D the window is wider by D, and an agent
that is waiting, or has ended, repeats its last D + 1 rounds over such links.

With a method that does not need reliable delivery, such as `robust`, nothing is wanted, the window is also wider by D,
and `values` of nil marks an injected loss. An agent that has stopped sends `stop` in one further round.

On a time-varying graph, an absent link carries an empty list. In an asynchronous run, `round` is the sender's own step,
and only the newest message counts. A sender then holds back its next message until the last has been answered, by a
message or by a want, or until a pause that doubles has passed. It also sends a want over each link at a steady *beat*,
eight times in the shorter of `run.timeout` and `run.round_timeout`, so that silence shows a dead link.

With `faults.bits`, `values` is one array of bytes. It holds a msgpack list, with `[[shape, least, step, places], nil]`
for each array of real numbers, and `[nil, [type, shape, bytes]]` for any other. `places` has the `bits` bits of each
entry, the lowest first, in bytes that are filled from their highest bit.

Each method's `values` are these:

- `nrc`, `fnrc`: y, then z's upper triangle by rows, before mixing.
- `guarded`: y and z likewise; nothing, once it has handed over to exact sums.
- `tree`, `interior-point`: nothing.
- `dual-subgradient`; `tracking-admm`: λ; d and λ.
- `gossip`: for each out-neighbour its own 2 r v − q, laid out as y and z; then the sender's estimate.
- `push-diging`: shares of u − αd, d and w.
- `robust`: the running totals of y and z.
- `jc`; `gdc`: y and z's diagonal; y and one z.
- `gradient-tracking`; `dcm`: x and d; x and z.
- `admm`, `extra`, `pg-extra`, `dgd`, `dsm`, `nids`: the one vector that is mixed.

A `note` is a map, and carries the exact sums and the news of the end.

- `stop`: `[last round, verdict, agent]`. Pass on the least that you know, to all out-neighbours, in every later
  message.
- `down`: `[number, question, vector, estimate, means]`, heeded from `tree.parent` and passed on to `tree.below`. The
  last two may be empty or absent.
- `up`: `[number, sum]`, for `tree.above`: the own answer plus those of `tree.children`, in that order.
- `result`: with `stop`, in `gossip`: the estimate to end on. With `gossip`, and in an asynchronous run, an agent ends
  once each neighbour has sent `stop` too.
- `ended`: True if the sender takes no more part.
- `spent`: in an asynchronous run: true if the sender, and all below it in the tree, have taken the most steps.

With `guarded`, `tree` and `gossip`, an agent takes `estimate` as its own. `means` come with question 1, and from then
on points are in centred coordinates: the columns, and the response, less those means.

Where messages may be lost, or the graph varies, notes are repeated in every round, and so are the means. The low 24
bits of a question's `number` then count the questions. The high 40 are those of the first 8 bytes, little-endian, of
the SHA-256 of the question, encoded with the `view` of its last `regroup` as its number. An agent saves its state
before it sends a new note.

With masks a sum has 40 little-endian bytes for each number, and one more number, to which each agent adds 1. An agent
saves its state before it sends one.
"""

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
    "time-limit",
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
    """Returns the prefix of a message for that agent alone. msgpack never uses its first byte."""
    return b"\xc1" + agent.to_bytes(TOPIC_BYTES - 1, "big")


encode: Callable[[Message | Hello], bytes] = msgspec.msgpack.Encoder().encode
decode_message = msgspec.msgpack.Decoder(Message).decode  # raises one of UNREADABLE
_decode_hello = msgspec.msgpack.Decoder(Hello).decode


def check_size(data: bytes, limit: int) -> None:
    if len(data) > limit:
        raise ProtocolError(f"oversized message: {len(data)} bytes, where the limit is {limit}")


def refusal(data: bytes, error: Exception) -> ProtocolError:
    """Returns why the data could not be decoded. Every version starts with a short array, and then its number."""
    if len(data) > 1 and data[0] >> 4 == FOR_ALL[0] >> 4 and VERSION != data[1] < 128:
        return ProtocolError(f"message of protocol version {data[1]}, where it speaks {VERSION}")
    return ProtocolError(f"malformed message: {str(error)[:100]}")


def decode(data: bytes, limit: int = 2**31) -> Message | Hello:
    """Returns the message in `data`. It raises ProtocolError, and nothing else, if there is none."""
    check_size(data, limit)
    try:
        return decode_message(data)
    except UNREADABLE as error:
        problem = refusal(data, error)
    try:
        return _decode_hello(data)
    except UNREADABLE:
        raise problem from None
