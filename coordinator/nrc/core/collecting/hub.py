"""The coordinator's one socket."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Self

import zmq

from nrc_agent.process.long_messages import LongMessages
from nrc_agent.process.wiring import Authenticator, open_socket, proven_sender, serve
from nrc_protocol import pieces
from nrc_protocol.control import CONTROL_LIMIT, COORDINATOR, FromAgent, Order, decode_from_agent, encode_control
from nrc_protocol.errors import ProtocolError

_QUEUE = 1_000  # This many orders may wait for one agent, beside the pieces of two long ones.
_BURST = 2_000  # After this many messages the log and the clocks get their turn.


class Hub:
    """With a `secret`, only the keys in `allowed` get in, each as its own agent."""

    def __init__(self, listen: str, agents: int, secret: str | None, allowed: Mapping[str, str]) -> None:
        self._context = zmq.Context()
        self._agents = agents
        self._routes: dict[bytes, bytes] = {}  # by incarnation
        self._lives: dict[int, bytes] = {}  # by agent: that of the process last heard from
        self._rejection = ""
        self.authenticator = Authenticator(self._context, allowed) if secret else None
        self._socket = open_socket(self._context, zmq.ROUTER, listen, CONTROL_LIMIT)
        self._socket.router_mandatory = self._socket.router_handover = 1
        self._socket.sndhwm = _QUEUE + 2 * pieces.pieces_in(CONTROL_LIMIT)
        self._long = LongMessages(listen, CONTROL_LIMIT)
        self._moving: set[tuple[int, bytes]] = set()
        self._poller = zmq.Poller()
        for watched in (self._socket, *([self.authenticator.socket] if self.authenticator else [])):
            self._poller.register(watched, zmq.POLLIN)
        try:
            self.address = serve(self._socket, listen, secret)
        except BaseException:
            self._context.destroy(0)
            raise

    def receive(self, seconds: float) -> Iterator[tuple[int, FromAgent]]:
        self._poller.poll(int(1000 * seconds))
        if self.authenticator:
            self.authenticator.answer()
        for _ in range(_BURST):
            try:
                route, *frames = self._socket.recv_multipart(zmq.DONTWAIT, copy=False)
            except zmq.Again:
                return
            try:
                data: bytes | None = frames[0].bytes
                if data and pieces.is_piece(data):
                    data = self._joined_with(data, route.bytes, frames[0])
                if data is None:
                    continue
                sender, body = decode_from_agent(data)
                self._check_sender(sender, frames[0])
            except ProtocolError as error:
                self._rejection = str(error)
                continue
            self._routes[body.incarnation] = route.bytes
            self._lives[sender] = body.incarnation
            yield sender, body

    def _check_sender(self, sender: int, frame: zmq.Frame) -> None:
        if not 0 <= sender < self._agents or (self.authenticator and proven_sender(frame) != sender):
            raise ProtocolError("a message in the name of another agent")

    def _joined_with(self, piece: bytes, route: bytes, frame: zmq.Frame) -> bytes | None:
        sender = pieces.sender_of(piece)
        self._check_sender(sender, frame)
        self._moving.add((sender, route[1:]))  # An agent's route is a letter, and then its incarnation.
        if receipt := self._long.receipt_for(route, piece):
            self._send(route, receipt)
        return self._long.join(route, piece)

    def take_moving(self) -> set[tuple[int, bytes]]:
        """Returns each agent, with its incarnation, to or from which a long message has moved since the last call."""
        moving = self._moving
        self._moving = set()
        return moving

    def _send(self, route: bytes, data: bytes) -> None:
        with contextlib.suppress(zmq.ZMQError):
            for piece in self._long.cut(data):
                self._socket.send_multipart([route, piece], zmq.DONTWAIT)

    def send(self, receiver: int, order: Order, incarnation: bytes = b"") -> None:
        """Sends to that process of the agent, or to the last one heard from. An agent that misses it asks again."""
        if route := self._routes.get(incarnation or self._lives.get(receiver, b"")):
            self._send(route, encode_control(COORDINATOR, order))

    def refusals(self) -> str:
        """Returns what was turned away, which may explain why an agent is missing."""
        refused = self.authenticator.refused if self.authenticator else ""
        key = f"A key from {refused} was refused: use bundles from one `nrc deploy`. " if refused else ""
        return key + (f"A message was rejected: {self._rejection}. " if self._rejection else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(linger=500)
