"""Ends an agent that has no reason to go on. It runs on the uplink's thread, so a cost that hangs cannot stop it."""

import os
import time
from collections.abc import Callable, Mapping

from nrc_agent.common.errors import listing, quoted
from nrc_agent.process.console import Console
from nrc_agent.process.site import Site
from nrc_agent.process.uplink import Uplink
from nrc_agent.process.wiring import why_unreachable
from nrc_agent.spec import Spec
from nrc_protocol.control import Status

_NOTICE_SECONDS = 5.0


class Watchdog:
    """`orphaned` says whether whoever started a local agent is gone. A standalone one also says for whom it waits."""

    def __init__(
        self, spec: Spec, site: Site, console: Console, status: Callable[[], Status], orphaned: Callable[[], bool]
    ) -> None:
        self._spec = spec
        self._site = site
        self._console = console
        self._status = status
        self._orphaned = orphaned
        self.addresses: Mapping[int, str] = {}  # of its out-neighbours
        self._seen_round = -1
        self._moved_at = time.monotonic()
        self._next_notice = time.monotonic() + 1

    def tick(self, uplink: Uplink) -> None:
        if self._orphaned():
            os._exit(3)
        if uplink.dismissal:
            self._console.leave(uplink.dismissal.code, uplink.dismissal.text)
        if not self._site.standalone:
            return
        status = self._status()
        options = self._spec.options
        now = time.monotonic()
        if status.round != self._seen_round:
            self._seen_round = status.round
            self._moved_at = now
        silence = now - uplink.heard_at
        end = status.end
        if end and silence > options.timeout and uplink.journal.written >= end.round:
            self._console.leave(int(end.verdict != "converged" and self._spec.tolerance > 0), "its rounds are done.")
        if min(silence, now - self._moved_at) > options.start_timeout:
            address = self._site.coordinator
            self._console.leave(
                3, f"no word from the coordinator at {address} in {silence:.0f} s. {why_unreachable(address)}"
            )
        if now > max(self._next_notice, self._moved_at + 1) and (awaited := self._awaited(uplink, status, silence)):
            self._next_notice = now + _NOTICE_SECONDS
            self._console.say(f"waiting for {awaited}")

    def _awaited(self, uplink: Uplink, status: Status, silence: float) -> str:
        if status.waiting:
            names = [
                f"agent {quoted(self._spec.name_of(other))} {self.addresses.get(other, '')}".strip()
                for other in status.waiting[:5]
            ]
            return f"{', '.join(names)}, in round {status.round}"
        if silence > 3 or not uplink.ever_heard:
            return f"the coordinator at {self._site.coordinator}"
        return f"{listing(uplink.missing)} to start" if status.round < 0 and uplink.missing else ""
