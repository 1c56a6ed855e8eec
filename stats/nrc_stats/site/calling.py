"""A site's one socket. It calls the analyst, and listens on no port."""

import contextlib
import time
from collections.abc import Callable

import zmq

from nrc_agent.process.long_messages import LongMessages
from nrc_agent.process.site import Keys
from nrc_agent.process.wiring import Context, Socket, dial, is_ready, open_socket
from nrc_protocol import pieces
from nrc_protocol.errors import ProtocolError
from nrc_protocol.study import ORDER_LIMIT, REPLY_LIMIT
from nrc_stats.site.responder import Responder

_TICK_MS = 200
_LONGEST_PAUSE_MS = 500  # between two calls, which is how long an analyst who starts may wait for a site
# ZeroMQ calls again by itself, but not after a refused key or an oversized message. So a socket that has lost its
# connection, or has had none for this long, is replaced.
_REDIAL_SECONDS = 5.0
_ABANDONED_SECONDS = 900.0  # of silence, after which the rows of a request are let go


def _dial(context: Context, address: str, keys: Keys) -> Socket:
    """It sends an empty message on each new connection, and queues nothing while it has none."""
    socket = open_socket(context, zmq.DEALER, address, ORDER_LIMIT)
    socket.immediate = 1
    socket.sndhwm = 2 * pieces.pieces_in(REPLY_LIMIT)
    socket.probe_router = 1
    socket.reconnect_ivl_max = _LONGEST_PAUSE_MS
    dial(socket, address, keys, keys.coordinator)
    return socket


def answer_orders(
    responder: Responder,
    address: str,
    keys: Keys,
    should_stop: Callable[[], bool],
    on_connection: Callable[[bool], None] = lambda _: None,
) -> None:
    """`on_connection` is told when the analyst comes, and when the analyst goes."""
    context: Context = zmq.Context()
    try:
        socket = _dial(context, address, keys)
        dialled_at = heard_at = time.monotonic()
        was_connected = False
        long = LongMessages(address, ORDER_LIMIT)
        while not should_stop():
            has_order = socket.poll(_TICK_MS)
            is_connected = is_ready(socket, zmq.POLLOUT)
            if is_connected != was_connected:
                on_connection(is_connected)
            if has_order:
                _answer(socket, responder, long)
                heard_at = time.monotonic()
            elif not is_connected and (was_connected or time.monotonic() - dialled_at > _REDIAL_SECONDS):
                socket.close()
                socket = _dial(context, address, keys)
                dialled_at = time.monotonic()
            was_connected = is_connected
            if time.monotonic() - heard_at > _ABANDONED_SECONDS:
                responder.drop_request()
    finally:
        responder.drop_request()
        context.destroy(0)


def _answer(socket: Socket, responder: Responder, long: LongMessages) -> None:
    # The analyst sends the order again on the next connection. It never sends one that is too long.
    with contextlib.suppress(zmq.Again, ProtocolError):
        order: bytes | None = socket.recv_multipart(zmq.DONTWAIT)[0]
        if order and pieces.is_piece(order):
            if receipt := long.receipt_for(None, order):
                socket.send(receipt, zmq.DONTWAIT)
            order = long.join(None, order)
        if order is not None and (reply := responder.reply_to(order)):
            for piece in long.cut(reply):
                socket.send(piece, zmq.DONTWAIT)
