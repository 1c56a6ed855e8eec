"""An agent's second thread. It talks to the coordinator and admits keys, so an agent that computes is not silent."""

import contextlib
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import zmq
from msgspec.structs import astuple

from nrc_agent.process.journal import Journal
from nrc_agent.process.links import WAKE
from nrc_agent.process.long_messages import LongMessages
from nrc_agent.process.site import Site
from nrc_agent.process.wiring import Authenticator, Context, dial, is_ready, open_socket
from nrc_agent.spec import Spec
from nrc_protocol.control import (
    CONTROL_LIMIT,
    Again,
    Exit,
    Failure,
    Go,
    Halt,
    Logged,
    Order,
    Peers,
    Ready,
    Regroup,
    Report,
    Status,
    Wait,
    Who,
    decode_order,
    encode_control,
)
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import topic_of
from nrc_protocol.pieces import is_piece

_BELL = "inproc://bell"
_DONT_WAIT = int(zmq.DONTWAIT)
_WRITABLE = int(zmq.POLLOUT)
_QUIET_SECONDS = 1.0  # If neither a piece nor a receipt comes for this long, the long message is taken to be over.


class Passed(NamedTuple):
    """An order that the agent's own thread must follow."""

    order: Go | Peers | Regroup
    confirmed: int  # the last round that the coordinator had confirmed when the order came


class Uplink:
    """`status` says what the agent is doing. `tick` runs between reports, and may end the process."""

    def __init__(
        self, context: Context, spec: Spec, site: Site, status: Callable[[], Status], tick: Callable[["Uplink"], None]
    ) -> None:
        self._index = spec.index
        self._status = status
        self._tick = tick
        self.incarnation = os.urandom(8)  # tells this process from an earlier one of the same agent
        self.journal = Journal()
        self.orders: queue.SimpleQueue[Passed] = queue.SimpleQueue()
        self.ready: Callable[[], Ready] | None = None
        self.known = self.halted = self.ever_heard = False
        self.missing: list[str] = []  # whom the coordinator waits for
        self.dismissal: Exit | None = None
        self.heard_at = time.monotonic()
        self._last_words: bytes | None = None
        # Large networks report less often, so that the coordinator's load stays the same.
        self._interval = min(max(0.4, (spec.facts.agents / 30) ** 0.5), 4.0, spec.options.timeout / 4)
        self._authenticator = Authenticator(context, site.keys.peers) if site.keys else None
        self._socket = open_socket(context, zmq.DEALER, site.coordinator, CONTROL_LIMIT)
        self._socket.routing_id = b"a" + self.incarnation
        self._socket.sndhwm = 16
        self._long = LongMessages(site.coordinator, CONTROL_LIMIT, spec.index)
        self._unsent: deque[bytes] = deque()  # These are the pieces of its last report for which there was no room yet.
        self._quiet_until = 0.0  # While a long message moves in either direction, it has nothing to add or to repeat.
        dial(self._socket, site.coordinator, site.keys, site.keys.coordinator if site.keys else None)
        self._bell, self._button, self._waker = (context.socket(kind) for kind in (zmq.PULL, zmq.PUSH, zmq.PUB))
        self._bell.bind(_BELL)
        self._button.connect(_BELL)
        self._waker.connect(WAKE)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def hurry(self) -> None:
        """Report now."""
        with contextlib.suppress(zmq.Again):  # it has been rung already
            self._button.send(b"", _DONT_WAIT)

    def fail(self, text: str, bad_input: bool, round_: int, wait: float) -> None:
        """Tell the coordinator, and give it `wait` seconds to answer."""
        self._last_words = encode_control(
            self._index,
            Failure(text[-20_000:].encode(errors="backslashreplace").decode(), bad_input, round_, self.incarnation),
        )
        self.hurry()
        self._thread.join(wait)

    def _serve(self) -> None:
        poller = zmq.Poller()
        for watched in (self._socket, self._bell, *([self._authenticator.socket] if self._authenticator else [])):
            poller.register(watched, zmq.POLLIN)
        due = time.monotonic() + self._interval
        while True:
            poller.register(self._socket, zmq.POLLIN | zmq.POLLOUT if self._unsent else zmq.POLLIN)
            events = dict(poller.poll(max(0, int(1000 * (due - time.monotonic())) + 1)))
            if self._authenticator and self._authenticator.socket in events:
                self._authenticator.answer()
            while self._bell in events and is_ready(self._bell):
                self._bell.recv()
                due = 0.0
            while self._socket in events and is_ready(self._socket):
                due = 0.0 if self._receive(self._socket.recv()) else due
            self._send_unsent()
            if self._last_words and self.dismissal:
                return
            self._tick(self)
            if time.monotonic() >= due:
                self._report()
                due = time.monotonic() + self._interval

    def _report(self) -> None:
        is_held_back = time.monotonic() < self._quiet_until and not self._last_words
        if self._unsent or is_held_back or not is_ready(self._socket, _WRITABLE):
            return
        if self.ready and not self.known:
            data = encode_control(self._index, self.ready())
        else:
            status = self._status()  # first, so that an ending never overtakes its rows
            report = Report(*astuple(status), self.incarnation, self.halted, *self.journal.take())  # type: ignore[call-arg]
            data = encode_control(self._index, report)
        self._unsent.extend(self._long.cut(data))
        if len(self._unsent) > 1:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
        if self._last_words:
            self._unsent.extend(self._long.cut(self._last_words))
        self._send_unsent()

    def _send_unsent(self) -> None:
        with contextlib.suppress(zmq.Again):
            while self._unsent:
                self._socket.send(self._unsent[0], _DONT_WAIT)
                self._unsent.popleft()

    def _receive(self, data: bytes) -> bool:
        """Returns whether a report is due at once."""
        try:
            whole = self._joined_with(data) if is_piece(data) else data
            if whole is None:
                return False
            order = decode_order(whole)
        except ProtocolError:
            return False
        was_held_back = self._quiet_until > 0
        self._quiet_until = 0.0
        return self._obey(order) or (was_held_back and self.journal.has_a_batch)

    def _joined_with(self, piece: bytes) -> bytes | None:
        self.heard_at = time.monotonic()
        self._quiet_until = self.heard_at + _QUIET_SECONDS
        if not self._unsent and (receipt := self._long.receipt_for(None, piece)):
            self._unsent.append(receipt)
        return self._long.join(None, piece)

    def _obey(self, order: Order) -> bool:
        self.heard_at = time.monotonic()
        self.ever_heard = True
        match order:
            case Logged():
                self.journal.confirm(order.round)
            case Wait():
                self.missing = order.missing
            case Again():
                self.journal.rewind()
            case Who():
                self.known = False
            case Halt():
                self.halted = True
            case Exit():
                self.dismissal = order
            case Go() | Peers() | Regroup():
                self.known = self.known or isinstance(order, Go)
                self.orders.put(Passed(order, self.journal.written))
                self._waker.send(topic_of(self._index))
        return isinstance(order, Halt) or (isinstance(order, Who) and self.ready is not None)
