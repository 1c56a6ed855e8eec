"""The analyst's one socket, which the sites call. Only their keys get in.

A message is lost only with its connection, and a site greets on each new one. So an order is sent again when a site
that still owes its reply greets. callers.py tells a new connection from a second process.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Mapping
from math import inf

import zmq

from nrc.results.result import RunFailed
from nrc.sites.callers import Callers
from nrc.sites.sites import Sites
from nrc_agent.common.errors import listing, quoted
from nrc_agent.process.long_messages import LongMessages
from nrc_agent.process.wiring import Authenticator, Context, open_socket, proven_sender, raise_file_limit, serve
from nrc_protocol import pieces, study
from nrc_protocol.errors import ProtocolError

_TICK_MS = 100
_QUEUE = 1_000  # This many orders may wait for one site, beside the pieces of two long ones.
# Once one site has refused, the request is over. A site that has not even called gets only this long to add its own.
_GRACE_SECONDS = 2.0
# ZeroMQ drops what a site has not yet read when the analyst hangs up. So the news that a request is over waits this
# long for the sites' replies. One that misses it closes the request when the next comes, or when it has waited long.
_LAST_ORDER_SECONDS = 1.0


class Listener(Sites):
    """`keys` has each site's public one. `timeout` is the longest wait for one reply in which no bytes move."""

    def __init__(self, address: str, secret: str, keys: Mapping[str, str], timeout: float) -> None:
        self.names = list(keys)
        self.timeout = timeout
        self.while_waiting: Callable[[list[str]], None] = lambda _: None  # it is told for whom, and may raise
        raise_file_limit(2 * len(keys) + 64)
        self._callers = {name: Callers() for name in keys}
        self._held: set[str] = set()  # These sites are sent the order once it is known who speaks for them.
        self._warnings: list[str] = []
        self._context: Context = zmq.Context()
        self._authenticator = Authenticator(self._context, {str(at): key for at, key in enumerate(keys.values())})
        threading.Thread(target=self._admit, daemon=True).start()
        self._socket = open_socket(self._context, zmq.ROUTER, address, study.REPLY_LIMIT)
        self._socket.router_mandatory = 1
        self._socket.sndhwm = _QUEUE + 2 * pieces.pieces_in(study.ORDER_LIMIT)
        self._long = LongMessages(address, study.REPLY_LIMIT)
        self._moved_at = dict.fromkeys(keys, -inf)  # A piece or a receipt last came from each site then.
        try:
            self.address = serve(self._socket, address, secret)
        except BaseException:
            self.close()
            raise

    def _admit(self) -> None:
        """In a thread, so that a site can also call between two requests."""
        with contextlib.suppress(zmq.ContextTerminated), self._authenticator.socket as socket:
            while True:
                socket.poll()
                self._authenticator.answer()

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def take_warnings(self) -> list[str]:
        warnings = self._warnings
        self._warnings = []
        return warnings

    def _send_on(self, name: str, route: bytes, data: bytes) -> None:
        try:
            for piece in self._long.cut(data):
                self._socket.send_multipart([route, piece], zmq.DONTWAIT)
            self.bytes += len(data)
        except zmq.ZMQError:
            self._callers[name].routes.discard(route)

    def _send(self, name: str, data: bytes) -> None:
        for route in list(self._callers[name].routes):
            self._send_on(name, route, data)

    def _send_to_all(self, step: study.Step, order: study.Order) -> None:
        self._held = set(self.names)
        # Greetings that came between two requests are read first, so that no order goes to a second process.
        while self._socket.poll(0):
            self._receive(step, {})
        self._release(step, order)

    def _release(self, step: study.Step, order: study.Order) -> None:
        now = time.monotonic()
        settled = [name for name in self._held if not self._callers[name].is_contested(now)]
        data = study.encode(step, order) if settled else b""
        for name in settled:
            self._held.remove(name)
            self._send(name, data)

    def tell(self, step: study.Step, order: study.Order) -> None:
        self._send_to_all(step, order)
        deadline = time.monotonic() + _LAST_ORDER_SECONDS
        replies: dict[str, study.Reply] = {}
        while time.monotonic() < deadline and self._has_called([name for name in self.names if name not in replies]):
            if self._socket.poll(_TICK_MS):
                self._receive(step, replies)
            self._release(step, order)

    def _has_called(self, names: list[str]) -> bool:
        return any(self._callers[name].routes for name in names)

    def exchange(self, step: study.Step, order: study.Order) -> Mapping[str, study.Reply]:
        self._send_to_all(step, order)
        began = time.monotonic()
        replies: dict[str, study.Reply] = {}
        while missing := [name for name in self.names if name not in replies]:
            now = time.monotonic()
            silent = [name for name in missing if now - max(began, self._moved_at[name]) > self.timeout]
            waited = now - began
            is_refused = any(isinstance(reply, study.Refusal) for reply in replies.values())
            is_hopeless = waited > _GRACE_SECONDS and not self._has_called(missing)
            if is_refused and (is_hopeless or silent):
                break
            if silent:
                raise RunFailed(self._about_silence(silent))
            if self._socket.poll(_TICK_MS):
                self._receive(step, replies)
            else:
                self.while_waiting(missing)
            self._release(step, order)
        return {name: replies[name] for name in self.names if name in replies}

    def _receive(self, step: study.Step, replies: dict[str, study.Reply]) -> None:
        """Takes one message. A reply is added to `replies` if it is to this step, and from the site's one process."""
        frame_of_route, frame, *_ = self._socket.recv_multipart(copy=False)
        route = frame_of_route.bytes
        name = self.names[proven_sender(frame)]
        callers = self._callers[name]
        if not len(frame):
            callers.greet(route, time.monotonic())
            if callers.roll_call and callers.is_contested(time.monotonic()):
                self._send(name, study.encode(callers.roll_call, study.RollCall()))
            if name not in replies:
                self._held.add(name)
            return
        answered, reply = self._reply_in(frame.bytes, name, route, step)
        if isinstance(reply, study.Present):
            if answered == callers.roll_call:
                self._hear(name, route, reply, step)
        elif reply and answered == step and route in callers.routes and name not in self._held:
            replies.setdefault(name, reply)

    def _hear(self, name: str, route: bytes, present: study.Present, step: study.Step) -> None:
        while duplicates := self._callers[name].hear(route, present, time.monotonic()):
            for one, is_refused in zip(duplicates, (False, True), strict=True):
                self._send_on(name, one, study.encode(study.Step(step.request, 0), study.Duplicate(is_refused)))
            self._warnings.append(
                f"two processes called with the key of site {quoted(name)}, and the one that started later was "
                "refused. Ask the site whether it knows both"
            )

    def _joined_with(self, piece: bytes, name: str, route: bytes) -> bytes | None:
        self._moved_at[name] = time.monotonic()
        if receipt := self._long.receipt_for(name, piece):
            with contextlib.suppress(zmq.ZMQError):
                self._socket.send_multipart([route, receipt], zmq.DONTWAIT)
        return self._long.join(route, piece)

    def _reply_in(
        self, data: bytes, name: str, route: bytes, step: study.Step
    ) -> tuple[study.Step, study.Reply | None]:
        """Returns a reply with the step that it answers. There is none in a part of a message, or for an old step."""
        try:
            whole = self._joined_with(data, name, route) if pieces.is_piece(data) else data
            if whole is None:
                return step, None
            self.bytes += len(whole)
            envelope = study.open_envelope(whole)
            is_awaited = envelope.step in (step, self._callers[name].roll_call)
            return envelope.step, study.reply_in(envelope) if is_awaited else None
        except ProtocolError:
            return step, study.Refusal("its reply cannot be read. Install the same release as the site has.")

    def _about_silence(self, missing: list[str]) -> str:
        text = f"no answer came within {self.timeout:g} s from {listing([*map(quoted, missing)], 20)}. "
        if self._authenticator.refused:
            text += (
                f"A key from {self._authenticator.refused} was refused, so the copies of the study file may differ. "
            )
        return text + (
            "Check that `nrc site` runs there, with the same study file, and can reach the analyst's address. "
            "If it is only slow, raise the timeout."
        )
