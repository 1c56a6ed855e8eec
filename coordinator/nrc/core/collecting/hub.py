"""The coordinator's one socket."""

from collections.abc import Iterator, Mapping
from typing import Self

import zmq

from nrc_agent.process.wiring import Authenticator, open_socket, proven_sender, serve
from nrc_protocol.control import CONTROL_LIMIT, COORDINATOR, FromAgent, Order, decode_from_agent, encode_control
from nrc_protocol.errors import ProtocolError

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
                sender, body = decode_from_agent(frames[0].bytes)
                if not 0 <= sender < self._agents or (self.authenticator and proven_sender(frames[0]) != sender):
                    raise ProtocolError("a message in the name of another agent")
            except ProtocolError as error:
                self._rejection = str(error)
                continue
            self._routes[body.incarnation] = route.bytes
            self._lives[sender] = body.incarnation
            yield sender, body

    def send(self, receiver: int, order: Order, incarnation: bytes = b"") -> None:
        """Sends to that process of the agent, or to the last one heard from. An agent that misses it asks again."""
        try:
            self._socket.send_multipart(
                [self._routes[incarnation or self._lives[receiver]], encode_control(COORDINATOR, order)], zmq.DONTWAIT
            )
        except (KeyError, zmq.ZMQError):
            return

    def refusals(self) -> str:
        """Returns what was turned away, which may explain why an agent is missing."""
        refused = self.authenticator.refused if self.authenticator else ""
        key = f"A key from {refused} was refused: use bundles from one `nrc deploy`. " if refused else ""
        return key + (f"A message was rejected: {self._rejection}. " if self._rejection else "")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy(linger=500)
