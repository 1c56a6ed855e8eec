"""What the agents of users' programs tell their neighbours beside the rounds, because they have no coordinator."""

import msgspec
from msgspec import Struct

from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import NOTICE, UNREADABLE, Message

CALLS = ("exchange", "sum", "minimize", "solve")  # a round message's `bits` begin with its call's place here


class Notice(Struct, frozen=True):
    """A greeting, a sign of life, an acknowledgement and a farewell in one."""

    incarnation: bytes  # tells this process from an earlier one of the same agent
    knows: bytes  # the receiver's, as far as the sender has heard it
    published: int  # the last round that it has sent
    received: int  # the last that it has from all neighbours; -1 until all have greeted it
    is_waiting: bool  # for its own neighbours
    ended: str = ""  # once its program has: when, in words
    failure: str = ""  # why all must end
    pieces: int = 0  # This many pieces of long messages have come from the receiver.


def notice_message(run: bytes, sender: int, notice: Notice) -> Message:
    return Message(run, NOTICE, sender, 0, None, msgspec.msgpack.encode(notice), None)


def notice_in(message: Message) -> Notice:
    try:
        return msgspec.msgpack.decode(message.bits, type=Notice)
    except UNREADABLE:
        raise ProtocolError("malformed notice") from None
