"""An agent's sockets to its neighbours: one PULL to receive, and a PUSH for each."""

import contextlib

import zmq

from nrc_agent import limits
from nrc_agent.process.site import Site
from nrc_agent.process.wiring import Context, Socket, dial, open_socket, proven_sender, serve

WAKE = "inproc://wake"  # an empty message from the agent's other thread
_DONT_WAIT = int(zmq.DONTWAIT)
# pyzmq's Python wrapper costs as much again as the call that it wraps.
_send = zmq.backend.Socket.send


class Links:
    def __init__(self, context: Context, site: Site, largest: int) -> None:
        self._context, self._keys = context, site.keys
        self._inlet = open_socket(context, zmq.PULL, site.listen, min(largest, 3 * limits.MESSAGE_BYTES))
        self._inlet.bind(WAKE)
        self.address = serve(self._inlet, site.listen, site.keys.secret if site.keys else None)
        self._outlets: dict[int, Socket] = {}
        self._patience_ms = -1

    def connect(self, target: int, address: str) -> None:
        if target in self._outlets:
            self._outlets[target].close()
        outlet = self._outlets[target] = open_socket(self._context, zmq.PUSH, address, 1024)
        dial(outlet, address, self._keys, self._keys.peers[str(target)] if self._keys else None)

    def send(self, target: int, data: bytes) -> None:
        # A full queue means that the peer is away; it asks again when it is back.
        with contextlib.suppress(zmq.Again, KeyError):
            _send(self._outlets[target], data, _DONT_WAIT)

    def broadcast(self, data: bytes) -> None:
        for outlet in self._outlets.values():
            try:
                _send(outlet, data, _DONT_WAIT)
            except zmq.Again:
                continue

    def receive(self, patience_ms: int) -> tuple[bytes, int | None]:
        """The next message and the agent whose key brought it, or nothing once the time is up."""
        if patience_ms != self._patience_ms:
            self._inlet.rcvtimeo = self._patience_ms = patience_ms
        try:
            if not self._keys:
                return self._inlet.recv(), None
            frame = self._inlet.recv(copy=False)
        except zmq.Again:
            return b"", None
        return frame.bytes, proven_sender(frame) if len(frame) else None
