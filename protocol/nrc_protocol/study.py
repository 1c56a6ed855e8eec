"""What an analyst and a site say to each other. The analyst is the root of a star, and has no rows.

The analyst sends each order to all sites, and waits for a reply from each. One request takes these steps:

    Request    -> Offer      the site's columns and levels, and a nonce for its masks
    Agreement  -> Term       of the masked count of the sites that add anything
    CountCells -> Term       only if a site's offer asks for cells to be counted over all sites
    Begin      -> Accepted
    Ask        -> Term       once for each pass
    Finish     -> Findings

A site may reply to any order with a Refusal, which ends the request there. It replies with Lost if it does not know the
request, as after a restart. An order that comes twice gets the same reply twice.

A site connects a DEALER to the analyst's ROUTER, and sends an empty message on each new connection. An Ask holds one of
the queries of that analysis.

If two connections have one site's key, the analyst sends both a RollCall, at any time. Two processes reply with
different Present messages, and each is then sent a Duplicate.
"""

from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from nrc_protocol.control import Flag, OwnFit, Schema
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import UNREADABLE

ID_BYTES = 16  # of a request's id, and of a nonce
ORDER_LIMIT = 16 * 2**20
REPLY_LIMIT = 96 * 2**20  # a masked Hessian of 2,000 variables has 80 MB

RandomId = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]


class Request(Struct, frozen=True, tag="request"):
    study: str  # a digest of the names and the keys in the analyst's study file
    rules: int  # RULES, in the analyst's release
    masked: bool
    kind: str  # It names the analysis, such as "fit" or "describe".
    keys: bytes  # as JSON: the formula, and the other keys of [cost] that say what to compute


class Agreement(Struct, frozen=True, tag="agreement"):
    schema: Schema
    nonces: list[RandomId]  # of all sites


class CellTable(Struct, frozen=True, array_like=True):
    """A table of counts, with an axis for each of some columns. It says what is counted, and holds no count."""

    title: str  # It tells this table apart from the request's others.
    factors: tuple[str, ...]  # An axis has the agreed levels of its factor. With "" it has whole numbers.
    largest: Annotated[int, Meta(ge=0)]  # Those numbers run from -1 to this.


class CountCells(Struct, frozen=True, tag="count-cells"):
    sites: list[float]  # as in Begin
    tables: list[CellTable]


class Begin(Struct, frozen=True, tag="begin"):
    sites: list[float]  # that add anything: to the fit, or to each variable of a description
    cells: list[float] = []  # This is the total of CountCells.


class Ask(Struct, frozen=True, tag="ask"):
    kind: str
    query: bytes
    means: bytes  # to centre the columns on, once they are known


class Finish(Struct, frozen=True, tag="finish"):
    """It also withdraws a request."""


class RollCall(Struct, frozen=True, tag="roll-call"):
    pass


class Duplicate(Struct, frozen=True, tag="duplicate"):
    """Another process has this site's key. It gets no reply."""

    is_refused: bool  # The process that started later is.


class Offer(Struct, frozen=True, tag="offer"):
    schema: Schema
    nonce: RandomId
    cells: list[CellTable] = []  # The site wants these counted over all sites.


class Present(Struct, frozen=True, tag="present"):
    process: RandomId
    seconds: float  # It has been running for so long.


class Term(Struct, frozen=True, tag="term"):
    masked: bytes


class Accepted(Struct, frozen=True, tag="accepted"):
    pass


class Findings(Struct, frozen=True, tag="findings"):
    flags: list[Flag] = []
    own_fit: OwnFit | None = None
    by_site: dict[str, list[Flag]] = {}  # One local file for all sites has their flags here.


class Refusal(Struct, frozen=True, tag="refusal"):
    text: str


class Lost(Struct, frozen=True, tag="lost"):
    pass


Order = Request | Agreement | CountCells | Begin | Ask | Finish | RollCall | Duplicate
Reply = Offer | Term | Accepted | Findings | Refusal | Lost | Present
Body = TypeVar("Body")


class Step(Struct, frozen=True, array_like=True):
    """A reply has that of its order."""

    request: RandomId
    number: int


class Envelope(Struct, frozen=True, array_like=True):
    """The body is decoded apart, so that a site can refuse one that it cannot read."""

    version: Literal[1]
    step: Step
    body: msgspec.Raw


def encode(step: Step, body: Order | Reply) -> bytes:
    return msgspec.msgpack.encode((1, step, body))


def _decode(data: bytes | msgspec.Raw, decoder: "msgspec.msgpack.Decoder[Body]") -> Body:
    try:
        return decoder.decode(data)
    except UNREADABLE:
        raise ProtocolError("a message cannot be read") from None


_ENVELOPES = msgspec.msgpack.Decoder(Envelope)
_ORDERS: "msgspec.msgpack.Decoder[Order]" = msgspec.msgpack.Decoder(Order)
_REPLIES: "msgspec.msgpack.Decoder[Reply]" = msgspec.msgpack.Decoder(Reply)


def open_envelope(data: bytes) -> Envelope:
    return _decode(data, _ENVELOPES)


def order_in(envelope: Envelope) -> Order:
    return _decode(envelope.body, _ORDERS)


def reply_in(envelope: Envelope) -> Reply:
    return _decode(envelope.body, _REPLIES)
