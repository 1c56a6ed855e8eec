"""An agent's second thread. It talks to the coordinator and admits keys, so an agent that computes is not silent."""

import contextlib
import os
import queue
import threading
import time
from collections.abc import Callable

import zmq

from nrc_agent.process.journal import Journal
from nrc_agent.process.links import WAKE
from nrc_agent.process.site import Site
from nrc_agent.process.wiring import Context, Doorman, dial, is_ready, open_socket
from nrc_agent.spec import Spec
from nrc_protocol.control import CONTROL_LIMIT, Body, decode_control, encode_control
from nrc_protocol.messages import ProtocolError, topic_of

_BELL = "inproc://bell"
_DONT_WAIT, _WRITABLE = int(zmq.DONTWAIT), int(zmq.POLLOUT)


class Uplink:
    """`status` says what the agent is doing. `tick` runs between reports, and may end the process."""

    def __init__(
        self, context: Context, spec: Spec, site: Site, status: Callable[[], Body], tick: Callable[[], None]
    ) -> None:
        self._index, self._status, self._tick = spec.index, status, tick
        self.life = os.urandom(8)  # tells this process from an earlier one of the same agent
        self.journal = Journal()
        self.orders: queue.SimpleQueue[tuple[str, Body]] = queue.SimpleQueue()
        self.ready: Callable[[], Body] | None = None
        self.known = self.halted = self.ever_heard = False
        self.missing: list[str] = []  # whom the coordinator waits for
        self.dismissal: Body | None = None
        self.heard_at = time.monotonic()
        self._last_words: bytes | None = None
        # Large networks report less often, so that the coordinator's load stays the same.
        self._interval = min(max(0.4, (spec.facts.agents / 30) ** 0.5), 4.0, spec.options["timeout"] / 4)
        self._doorman = Doorman(context, site.keys.peers) if site.keys else None
        self._socket = open_socket(context, zmq.DEALER, site.coordinator, CONTROL_LIMIT)
        self._socket.routing_id, self._socket.sndhwm = b"a" + self.life, 16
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
        self._last_words = encode_control("error", self._index, text=text[-20_000:], input=bad_input, round=round_)
        self.hurry()
        self._thread.join(wait)

    def _serve(self) -> None:
        poller = zmq.Poller()
        for watched in (self._socket, self._bell, *([self._doorman.socket] if self._doorman else [])):
            poller.register(watched, zmq.POLLIN)
        due = time.monotonic() + self._interval
        while True:
            events = dict(poller.poll(max(0, int(1000 * (due - time.monotonic())) + 1)))
            if self._doorman and self._doorman.socket in events:
                self._doorman.answer()
            while self._bell in events and is_ready(self._bell):
                self._bell.recv()
                due = 0.0
            while self._socket in events and is_ready(self._socket):
                due = 0.0 if self._obey(self._socket.recv()) else due
            if self._last_words and self.dismissal:
                return
            self._tick()
            if time.monotonic() >= due:
                self._report()
                due = time.monotonic() + self._interval

    def _report(self) -> None:
        if not is_ready(self._socket, _WRITABLE):
            return
        if self.ready and not self.known:
            data = encode_control("ready", self._index, life=self.life, pid=os.getpid(), **self.ready())
        else:
            status = self._status()  # first, so that an ending never overtakes its rows
            data = encode_control(
                "report", self._index, life=self.life, halted=self.halted, **status, **self.journal.take()
            )
        try:
            self._socket.send(data, _DONT_WAIT)
            if self._last_words:
                self._socket.send(self._last_words, _DONT_WAIT)
        except zmq.Again:
            self.journal.rewind()

    def _obey(self, data: bytes) -> bool:
        """True if a report is due at once."""
        try:
            kind, _, body = decode_control(data)
        except ProtocolError:
            return False
        self.heard_at, self.ever_heard = time.monotonic(), True
        if kind == "logged":
            self.journal.confirm(body["round"])
        elif kind == "wait":
            self.missing = [str(name) for name in body["missing"]]
        elif kind == "again":
            self.journal.rewind()
        elif kind == "who":
            self.known = False
        elif kind == "halt":
            self.halted = True
        elif kind == "exit":
            self.dismissal = body
        elif kind in ("go", "peers"):
            self.known = self.known or kind == "go"
            self.orders.put((kind, body | {"confirmed": self.journal.written}))  # as of now, not of when it is followed
            self._waker.send(topic_of(self._index))
        return kind == "halt"
