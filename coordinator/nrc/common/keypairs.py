"""CURVE keys for a set of roles."""

from typing import NamedTuple

import zmq

from nrc_agent.spec import Spec


class KeyPair(NamedTuple):
    public: str
    secret: str


def key_pair() -> KeyPair:
    return KeyPair(*(key.decode() for key in zmq.curve_keypair()))


def peer_keys(spec: Spec, public: list[str]) -> dict[str, str]:
    """The keys that one agent admits, of all agents' `public` ones."""
    return {str(other): public[other] for other in sorted({*spec.in_neighbours, *spec.out_neighbours})}
