"""Remembers the long messages that an agent has sent, so that it sends none again while it may be on its way.

A connection loses nothing, however slow it is. So a message can be missing only if the connection has been made anew,
which the sender sees from the receiver's new subscription.
"""

import time
from dataclasses import dataclass

_KEPT = 300  # No more of one link's messages are kept for resending.
# ZeroMQ also drops messages if a queue overflows. A receiver asks only while no bytes move, so it is believed once it
# has asked this often, with at least this many seconds between. Requests that have waited somewhere come all at once.
_REQUESTS_TO_BELIEVE = 5
_SECONDS_BETWEEN = 1.5


@dataclass
class _Transit:
    asked_at: float
    requests: int = 0


class InTransit:
    def __init__(self) -> None:
        self._by_receiver: dict[int, dict[int, _Transit]] = {}

    def note_sent(self, receiver: int, data: bytes) -> None:
        sent = self._by_receiver.setdefault(receiver, {})
        sent[hash(data)] = _Transit(time.monotonic())
        if len(sent) > _KEPT:
            del sent[next(iter(sent))]

    def note_new_connection(self, receiver: int) -> None:
        self._by_receiver.pop(receiver, None)

    def has(self, receiver: int, data: bytes, is_asked_for: bool) -> bool:
        """Returns whether the message has arrived, or is still on its way."""
        transit = self._by_receiver.get(receiver, {}).get(hash(data))
        now = time.monotonic()
        if transit and is_asked_for and now - transit.asked_at > _SECONDS_BETWEEN:
            transit.asked_at = now
            transit.requests += 1
        return transit is not None and transit.requests < _REQUESTS_TO_BELIEVE
