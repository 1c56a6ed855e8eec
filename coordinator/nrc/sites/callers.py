"""Which connections speak for one site.

A site that restarts, or whose link breaks, calls again while its old connection may still seem open. A second process
with the site's key looks the same, but its rows may be others. So when a further connection appears, all are sent a
roll call, and the site's replies wait. If two processes answer, both are alive, and the later one is refused.
If only one answers in time, the others are taken for dead, though they may still prove otherwise.
"""

import os
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from nrc_protocol import study

_ROLL_CALL_SECONDS = 2.0  # A site that is alive and idle answers within a round trip.


class _Process(NamedTuple):
    identity: bytes
    started_at: float  # This is by the analyst's clock.


@dataclass
class Callers:
    routes: set[bytes] = field(default_factory=set)  # A dead one may outlast its successor.
    roll_call: study.Step | None = None
    _present: dict[bytes, _Process] = field(default_factory=dict)
    _waits_until: float = -inf

    def greet(self, route: bytes, now: float) -> None:
        """If `is_contested` then holds, the `roll_call` is to be sent on all routes."""
        self.routes.add(route)
        if len(self.routes) > 1:
            self.roll_call = study.Step(os.urandom(study.ID_BYTES), 0)
            self._present = {}
            self._waits_until = now + _ROLL_CALL_SECONDS

    def is_contested(self, now: float) -> bool:
        return len(self.routes) > 1 and now < self._waits_until

    def hear(self, route: bytes, present: study.Present, now: float) -> tuple[bytes, bytes] | None:
        """Takes an answer to the roll call. If it shows two processes, returns the first's route and the second's."""
        self._present[route] = _Process(present.process, now - present.seconds)
        alive = sorted(self.routes & self._present.keys(), key=lambda one: self._present[one].started_at)
        if len({self._present[one].identity for one in alive}) < 2:
            return None
        self.routes.discard(alive[-1])
        return alive[0], alive[-1]
