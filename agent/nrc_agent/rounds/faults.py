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
_CHAIN_ROUNDS = 2**14  # after which the chain of bursts starts afresh, which bounds the way back


def _draws(spec: Spec, receiver: int, round_: int) -> list[float]:
    """Four numbers in (0, 1]: for loss, duplication, reordering and jitter."""
    digest = hashlib.blake2b(struct.pack("<4q", spec.seed, spec.index, receiver, round_), digest_size=16).digest()
    return [(word + 1) / 2**32 for word in struct.unpack("<4I", digest)]


def _lost_attempts(spec: Spec, receiver: int, round_: int, draw: float) -> float:
    """How many times in a row a message is lost. One draw decides, so that timing cannot change the count."""
    rates = spec.faults.links[receiver]
    if rates.loss in (0, 1):
        return inf if rates.loss else 0
    if not rates.burst:
        return floor(log(draw) / log(rates.loss))
    if not _is_in_burst(spec, receiver, round_):
        return 0
    further = _draws(spec, receiver, -round_)[0]  # the round's own draw has gone to the chain
    return 1 + floor(log(further) / log(rates.loss))


def _is_in_burst(spec: Spec, receiver: int, round_: int) -> bool:
    """Gilbert's channel: a chain of two states, in one of which every message is lost.

    No state is kept, so that a restart changes nothing. Most draws lead to one state from either, so the chain is
    followed back to such a draw (Propp and Wilson's coupling from the past).
    """
    rates = spec.faults.links[receiver]
    assert rates.burst
    stays = 1 - 1 / rates.burst
    begins = rates.loss / (rates.burst * (1 - rates.loss))
    flips = False  # whether the draws passed so far, each of which keeps or swaps the state, swap it in all
    while True:
        draw = _draws(spec, receiver, round_)[0]
        if round_ % _CHAIN_ROUNDS == 0:
            return (draw <= rates.loss) != flips
        if (draw <= stays) == (draw <= begins):
            return (draw <= stays) != flips
        flips ^= draw <= begins
        round_ -= 1


def _is_down(rates: LinkRates, round_: int) -> bool:
    return rates.down_at <= round_ < rates.down_at + rates.down_rounds


def loses(spec: Spec, receiver: int, round_: int) -> bool:
    """Whether the first attempt at this message is lost."""
    rates = spec.faults.links.get(receiver)
    return rates is not None and (
        _is_down(rates, round_) or _lost_attempts(spec, receiver, round_, _draws(spec, receiver, round_)[0]) > 0
    )


class FaultyLinks:
    """Stands between an agent's round messages and its sockets. Times are passed in."""

    def __init__(
        self, spec: Spec, delivery: Delivery, counts: Counter[str], transmit: Callable[[int, bytes], None]
    ) -> None:
        self._spec = spec
        self._delivery = delivery
        self._counts = counts
        self._transmit = transmit
        self._rates = spec.faults.links
        self._attempts: dict[int, dict[int, int]] = {receiver: {} for receiver in self._rates}
        # On a link with a limit on bandwidth: when the message of each round will have left.
        self._leaving: dict[int, dict[int, float]] = {receiver: {} for receiver in self._rates}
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
        if now < self._leaving[receiver].get(round_, -inf):
            return "sent"  # it is asked for again only because the link is slow, and a copy would slow that more
        attempts = self._attempts[receiver]
        attempt = attempts[serial or round_] = attempts.get(serial or round_, -1) + 1
        if len(attempts) > 2000:
            del attempts[min(attempts)]
        doomed = _lost_attempts(self._spec, receiver, serial or round_, loss)
        if attempt < doomed or (doomed and not self._delivery.reliable):
            return self._drop(receiver, data, "loss")
        left_at = self._transmitted_at(receiver, round_, len(data), now)
        due = left_at + max(0.0, rates.delay + rates.jitter * (2 * jitter - 1))
        fate = "sent"
        if attempt == doomed:
            if due > left_at:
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

    def _transmitted_at(self, receiver: int, round_: int, size: int, now: float) -> float:
        """When its last byte leaves, behind the messages before it."""
        bandwidth = self._rates[receiver].bandwidth
        if not bandwidth:
            return now
        leaving = self._leaving[receiver] = {other: at for other, at in self._leaving[receiver].items() if at > now}
        leaving[round_] = max(leaving.values(), default=now) + size / bandwidth
        return leaving[round_]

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
