"""An agent's sockets to its neighbours: a SUB that they connect to, and one XPUB that connects to all of them.

One send then reaches every neighbour. A message for one neighbour goes behind that neighbour's own topic.
Over TCP a long message goes in pieces (nrc_protocol/pieces.py).
"""

import contextlib
import os
import time
from collections import Counter

import zmq

from nrc_agent.common import limits
from nrc_agent.process.in_transit import InTransit
from nrc_agent.process.site import Keys
from nrc_agent.process.wiring import Context, dial, is_ready, open_socket, proven_sender, serve
from nrc_protocol import pieces
from nrc_protocol.delivery.base import Arrival
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import FOR_ALL, TOPIC_BYTES, topic_of

WAKE = "inproc://wake"  # where the agent's other thread sends an empty message to its topic
_QUEUE = 4_000  # messages for one neighbour; a replay must fit, and what does not is asked for again
_LONG_MESSAGES = 8  # The queue also has room for the pieces of this many of the longest messages.
_FRAMING = 64  # A piece's header and its topic fit in this many bytes.
_MOST_SENDERS = limits.AGENTS  # A piece names its sender, and a number beyond this is nobody's.
_LINGER = 2e-4  # seconds for which to look for a message before sleeping
_SUBSCRIBED = b"\x01"
# pyzmq's Python wrapper costs as much again as the call that it wraps.
_send = zmq.backend.Socket.send


class Links:
    """A message is dropped until its receiver has subscribed, so `joining` holds those that have not yet.

    `pieces` counts those that have come from each sender, and `moved_at` has the time of the last.
    """

    def __init__(self, context: Context, index: int, listen: str, keys: Keys | None, largest: int) -> None:
        self._keys = keys
        self._topic = topic_of(index)
        self._index = index
        largest = min(largest, 3 * limits.MESSAGE_BYTES)
        self._cuts = listen.startswith("tcp://")
        self._joiner = pieces.Joiner(largest)
        self._in_transit = InTransit()
        self.pieces: Counter[int] = Counter()
        self.moved_at: dict[int, float] = {}
        self._inlet = open_socket(context, zmq.SUB, listen, largest + _FRAMING)
        for topic in (FOR_ALL, self._topic):
            self._inlet.subscribe(topic)
        self._inlet.bind(WAKE)
        self.address = serve(self._inlet, listen, keys.secret if keys else None)
        self._outlet = open_socket(context, zmq.XPUB, listen, 1024)
        self._outlet.sndhwm = _QUEUE + _LONG_MESSAGES * pieces.pieces_in(largest)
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
            if event != _SUBSCRIBED + topic_of(receiver):
                continue
            self._in_transit.note_new_connection(receiver)
            if receiver in self.joining:
                self.joining.remove(receiver)
                self._joined.append(receiver)

    def newly_joined(self) -> list[int]:
        self._read_subscriptions()
        joined = self._joined
        self._joined = []
        return joined

    def send(self, receiver: int, data: bytes) -> None:
        topic = topic_of(receiver)
        if not (self._cuts and pieces.is_long(data)):
            _send(self._outlet, topic + data)
            return
        self._read_subscriptions()  # Those of earlier connections must not pass for later ones.
        self._in_transit.note_sent(receiver, data)
        for piece in pieces.cut(data, self._index):
            _send(self._outlet, topic + piece)

    def broadcast(self, data: bytes) -> None:
        if len(data) <= pieces.PIECE_BYTES or not self._cuts:
            _send(self._outlet, data)
            return
        for receiver in self.addresses:
            self.send(receiver, data)

    def is_on_its_way(self, receiver: int, data: bytes, is_asked_for: bool) -> bool:
        """Returns whether it is a long message that has been sent over the present connection."""
        if not (self._cuts and pieces.is_long(data)):
            return False
        self._read_subscriptions()
        return self._in_transit.has(receiver, data, is_asked_for)

    def _joined_with(self, piece: bytes, proven: int | None) -> bytes:
        """Returns the message that the piece completes, or an empty one. A bad piece is returned to be rejected."""
        sender = pieces.sender_of(piece)
        if proven not in (None, sender) or sender >= _MOST_SENDERS:
            return piece
        try:
            whole = self._joiner.add(sender, piece)
        except ProtocolError:
            return piece
        self.pieces[sender] += 1
        self.moved_at[sender] = time.monotonic()
        return whole or b""

    def receive(self, count: int, patience_ms: int) -> list[Arrival]:
        """Up to `count` messages. The last is empty if time is up, a peer has joined or the other thread rings.

        It is empty too after a piece of a message that is not yet whole.
        """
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
                    data = data[TOPIC_BYTES:]
                    if (
                        pieces.is_piece(data)
                        and not (data := self._joined_with(data, sender))
                        and is_ready(self._inlet)
                    ):
                        continue
                    count = 0  # It may be a request or a ring, which must not wait for the others.
                arrivals.append((data, sender))
        except zmq.Again:
            arrivals.append((b"", None))
        return arrivals
