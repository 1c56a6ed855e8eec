"""An agent's sockets to its neighbours: a SUB that they connect to, and one XPUB that connects to all of them.

One send then reaches every neighbour. A message for one neighbour goes behind that neighbour's own topic.
"""

import contextlib
import os
import time

import zmq

from nrc_agent.common import limits
from nrc_agent.process.site import Keys
from nrc_agent.process.wiring import Context, dial, is_ready, open_socket, proven_sender, serve
from nrc_protocol.delivery.base import Arrival
from nrc_protocol.messages import FOR_ALL, TOPIC_BYTES, topic_of

WAKE = "inproc://wake"  # where the agent's other thread sends an empty message to its topic
_QUEUE = 4_000  # messages for one neighbour; a replay must fit, and what does not is asked for again
_LINGER = 2e-4  # seconds for which to look for a message before sleeping
_SUBSCRIBED = b"\x01"
# pyzmq's Python wrapper costs as much again as the call that it wraps.
_send = zmq.backend.Socket.send


class Links:
    """A message is dropped until its receiver has subscribed, so `joining` holds those that have not yet."""

    def __init__(self, context: Context, index: int, listen: str, keys: Keys | None, largest: int) -> None:
        self._keys = keys
        self._topic = topic_of(index)
        self._inlet = open_socket(context, zmq.SUB, listen, min(largest, 3 * limits.MESSAGE_BYTES))
        for topic in (FOR_ALL, self._topic):
            self._inlet.subscribe(topic)
        self._inlet.bind(WAKE)
        self.address = serve(self._inlet, listen, keys.secret if keys else None)
        self._outlet = open_socket(context, zmq.XPUB, listen, 1024)
        self._outlet.sndhwm = _QUEUE
        self._outlet.xpub_verbose = 1
        self._both = zmq.Poller()
        for socket in (self._inlet, self._outlet):
            self._both.register(socket, zmq.POLLIN)
        self.addresses: dict[int, str] = {}
        self.joining: set[int] = set()
        self._joined: list[int] = []
        self._patience_ms = -1
        self.lingers = False  # with a core for each agent, a reply often comes sooner than a sleeping core wakes

    def connect(self, receiver: int, address: str) -> None:
        if receiver in self.addresses:
            self._read_subscriptions()  # those of its last process must not pass for new ones
            with contextlib.suppress(zmq.ZMQError):
                self._outlet.disconnect(self.addresses[receiver])
        self.addresses[receiver] = address
        self.joining.add(receiver)
        self._outlet.ipv6 = "[" in address
        dial(self._outlet, address, self._keys, self._keys.peers[str(receiver)] if self._keys else None)

    def drop(self, receiver: int) -> None:
        if address := self.addresses.pop(receiver, None):
            self.joining.discard(receiver)
            with contextlib.suppress(zmq.ZMQError):
                self._outlet.disconnect(address)

    def _read_subscriptions(self) -> None:
        while is_ready(self._outlet):
            event = self._outlet.recv()
            receiver = int.from_bytes(event[2:], "big")
            if receiver in self.joining and event == _SUBSCRIBED + topic_of(receiver):
                self.joining.remove(receiver)
                self._joined.append(receiver)

    def newly_joined(self) -> list[int]:
        self._read_subscriptions()
        joined = self._joined
        self._joined = []
        return joined

    def send(self, receiver: int, data: bytes) -> None:
        _send(self._outlet, topic_of(receiver) + data)

    def broadcast(self, data: bytes) -> None:
        _send(self._outlet, data)

    def receive(self, count: int, patience_ms: int) -> list[Arrival]:
        """Up to `count` messages. The last is empty if time is up, a peer has joined or the other thread rings."""
        if self.joining:
            if [socket for socket, _ in self._both.poll(patience_ms)] != [self._inlet]:
                return [(b"", None)]
            count = 1
        if self.lingers and patience_ms:
            deadline = time.monotonic() + _LINGER
            while not is_ready(self._inlet) and time.monotonic() < deadline:
                os.sched_yield()
        if patience_ms != self._patience_ms:
            self._inlet.rcvtimeo = self._patience_ms = patience_ms
        arrivals: list[Arrival] = []
        read = self._inlet.recv
        keyed = self._keys
        sender = None
        try:
            while len(arrivals) < count:
                if keyed:
                    frame = read(copy=False)
                    data = frame.bytes
                    sender = None if data == self._topic else proven_sender(frame)
                else:
                    data = read()
                if data[0] != FOR_ALL[0]:
                    data, count = data[TOPIC_BYTES:], 0  # it may be a plea or a ring, so do not sit on it
                arrivals.append((data, sender))
        except zmq.Again:
            arrivals.append((b"", None))
        return arrivals
