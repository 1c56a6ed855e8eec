"""How a call of `minimize` or `solve` begins, so that the agents need not tell all others their terms each time.

An agent that has agreed on the same terms before has a *seal*, which names that agreement. The seals go up the spanning
tree, and the root sees whether all are the same. The least of the agents' time limits comes up with them.
"""

import time
from math import inf

import msgspec

_decode = msgspec.msgpack.Decoder(tuple[bytes, float]).decode


class Clock:
    """It runs from the moment at which the agent has entered the call. Only the root's counts."""

    def __init__(self, limit: float | None) -> None:
        self._began = time.monotonic()
        self.limit = inf if limit is None else limit

    @property
    def has_run_out(self) -> bool:
        return time.monotonic() - self._began > self.limit


class Opening:
    """An empty `seal` says that the agent, or one below it, must agree anew."""

    def __init__(self, seal: bytes, clock: Clock) -> None:
        self.seal = seal
        self._clock = clock

    def for_parent(self) -> bytes:
        return msgspec.msgpack.encode((self.seal, self._clock.limit))

    def hear(self, from_child: bytes) -> None:
        seal, limit = _decode(from_child)
        self._clock.limit = min(self._clock.limit, limit)
        if seal != self.seal:
            self.seal = b""
