"""Injected faults, on the sender's side. Every draw follows from the seed, the link and the round."""

import hashlib
import heapq
import struct
from collections import Counter
from collections.abc import Callable
from math import floor, inf, log

from nrc_agent.spec import LinkRates, Spec
from nrc_protocol.delivery.base import Delivery

_HOLD = 0.005  # seconds for which a message waits for the next one to overtake it


def _draws(spec: Spec, receiver: int, round_: int) -> list[float]:
    """Four numbers in (0, 1]: for loss, duplication, reordering and jitter."""
    digest = hashlib.blake2b(struct.pack("<4q", spec.seed, spec.index, receiver, round_), digest_size=16).digest()
    return [(word + 1) / 2**32 for word in struct.unpack("<4I", digest)]


def _lost_attempts(draw: float, loss: float) -> float:
    """How many times in a row a message is lost. One draw decides, so that timing cannot change the count."""
    return 0 if not loss else inf if loss == 1 else floor(log(draw) / log(loss))


def _is_down(rates: LinkRates, round_: int) -> bool:
    return rates.down_at <= round_ < rates.down_at + rates.down_rounds


def loses(spec: Spec, receiver: int, round_: int) -> bool:
    """Whether the first attempt at this message is lost."""
    rates = spec.faults.links.get(receiver)
    return rates is not None and (
        _is_down(rates, round_) or _lost_attempts(_draws(spec, receiver, round_)[0], rates.loss) > 0
    )


class FaultyLinks:
    """Stands between an agent's round messages and its sockets. Times are passed in."""

    def __init__(
        self, spec: Spec, delivery: Delivery, counts: Counter[str], transmit: Callable[[int, bytes], None]
    ) -> None:
        self._spec, self._delivery, self._counts, self._transmit = spec, delivery, counts, transmit
        self._rates = spec.faults.links
        self._attempts: dict[int, dict[int, int]] = {receiver: {} for receiver in self._rates}
        self._up_at: dict[int, float] = {}
        self._queue: list[tuple[float, int, bytes]] = []
        self._held: dict[int, tuple[float, bytes, float]] = {}

    def send(self, receiver: int, round_: int, data: bytes, now: float, serial: int = 0) -> str:
        """Pass a message on, or not, and say what became of it. A `serial` number picks the draws, if given."""
        rates = self._rates.get(receiver)
        if not rates:
            self._transmit(receiver, data)
            return "sent"
        loss, duplicate, reorder, jitter = _draws(self._spec, receiver, serial or round_)
        if rates.down_for and (round_ >= rates.down_at if serial else round_ == rates.down_at):
            self._up_at.setdefault(receiver, now + rates.down_for)
        if serial and self.carries_nothing(receiver, round_, now):  # not even a notice of the loss
            return self._count("down" if self._is_down(receiver, round_, now) else "loss")
        if self._is_down(receiver, round_, now):
            return self._drop(receiver, data, "down")
        attempts = self._attempts[receiver]
        attempt = attempts[serial or round_] = attempts.get(serial or round_, -1) + 1
        if len(attempts) > 2000:
            del attempts[min(attempts)]
        doomed = _lost_attempts(loss, rates.loss)
        if attempt < doomed or (doomed and not self._delivery.reliable):
            return self._drop(receiver, data, "loss")
        due, fate = now + max(0.0, rates.delay + rates.jitter * (2 * jitter - 1)), "sent"
        if attempt == doomed:
            if due > now:
                fate = self._count("delay")
            if duplicate <= rates.duplicate:
                fate = self._count("duplicate")
                heapq.heappush(self._queue, (due + _HOLD * (reorder <= rates.reorder), receiver, data))
            if reorder <= rates.reorder:
                self._release(receiver, now)
                self._held[receiver] = (due + _HOLD, data, due)
                return self._count("reorder")
        heapq.heappush(self._queue, (due, receiver, data))
        self._release(receiver, due + 1e-9)
        return fate

    def _is_down(self, receiver: int, round_: int, now: float) -> bool:
        rates = self._rates[receiver]
        return _is_down(rates, round_) or (round_ >= rates.down_at and now < self._up_at.get(receiver, -inf))

    def carries_nothing(self, receiver: int, round_: int, now: float) -> bool:
        rates = self._rates.get(receiver)
        return rates is not None and (rates.loss == 1 or self._is_down(receiver, round_, now))

    def _count(self, kind: str) -> str:
        self._counts[kind] += 1
        return kind

    def _drop(self, receiver: int, data: bytes, kind: str) -> str:
        if stand_in := self._delivery.in_place_of(data):
            self._transmit(receiver, stand_in)
        return self._count(kind)

    def _release(self, receiver: int, due: float) -> None:
        if held := self._held.pop(receiver, None):
            heapq.heappush(self._queue, (max(due, held[2]), receiver, held[1]))

    def flush(self, now: float) -> float:
        """Transmit what is due, and return when the next message is."""
        for receiver in [receiver for receiver, held in self._held.items() if held[0] <= now]:
            self._release(receiver, now)
        while self._queue and self._queue[0][0] <= now + 1e-6:
            self._transmit(*heapq.heappop(self._queue)[1:])
        return min([inf, *(held[0] for held in self._held.values()), *(entry[0] for entry in self._queue[:1])])
