"""Which links and agents are there in a round. Every draw follows from the seed, so both ends of a link agree."""

import hashlib
import struct
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from nrc_agent.spec import Dynamics, Spec

_AWAKE = -1  # in place of a link's second end


@lru_cache(maxsize=2**16)
def _draw(seed: int, first: int, second: int, round_: int) -> float:
    digest = hashlib.blake2b(
        struct.pack("<4q", seed, first, second, round_), digest_size=8, person=b"dynamics"
    ).digest()
    return int.from_bytes(digest, "little") / 2**64


def is_awake(dynamics: Dynamics, seed: int, agent: int, round_: int) -> bool:
    return dynamics.awake == 1 or _draw(seed, agent, _AWAKE, round_) < dynamics.awake


def links_in(dynamics: Dynamics, seed: int, round_: int) -> list[tuple[int, int]]:
    """Of those that `dynamics` lists, whether or not their ends are awake."""
    entry = (round_ - 1) % dynamics.period
    chance = dynamics.links_up
    return [
        (a, b)
        for a, b, entries in dynamics.links
        if entry in entries and (chance == 1 or _draw(seed, a, b, round_) < chance)
        if dynamics.is_present(a, round_) and dynamics.is_present(b, round_)
    ]


class Turn(NamedTuple):
    """One agent's view of one round."""

    awake: bool
    receivers: set[int]  # those that its message can reach
    weights: list[float]  # for each in-neighbour


def turn_of(spec: Spec, round_: int, needs_partner: bool) -> Turn:
    """With `needs_partner` a link counts only if both ends are awake. Otherwise a message waits for its receiver."""
    dynamics = spec.dynamics
    me = spec.index
    directed = spec.facts.directed
    assert dynamics
    if not is_awake(dynamics, spec.seed, me, round_):
        return Turn(False, set(), [0.0] * len(spec.in_neighbours))
    links = links_in(dynamics, spec.seed, round_)
    if needs_partner and dynamics.awake < 1:
        links = [link for link in links if all(is_awake(dynamics, spec.seed, end, round_) for end in link)]
    links += [] if directed else [(b, a) for a, b in links]
    degrees = Counter(b for _, b in links)
    sources = {a for a, b in links if b == me}

    def weight(other: int) -> float:
        larger = degrees[me] if directed else max(degrees[me], degrees[other])
        return 1 / (2 * larger if dynamics.lazy else 1 + larger)

    weights = [weight(other) if other in sources else 0.0 for other in spec.in_neighbours]
    return Turn(True, {b for a, b in links if a == me}, weights)
