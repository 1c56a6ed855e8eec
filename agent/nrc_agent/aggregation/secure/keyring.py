"""The keys from which an agent's masks follow."""

import hashlib

from msgspec import Struct

_ALL_PAIRS = 32  # agents, up to which each shares a mask with every other


class Keyring(Struct, frozen=True):
    """X25519 keys, which CURVE's are too."""

    secret: bytes
    partners: dict[int, bytes]  # their public keys

    def __repr__(self) -> str:
        return f"Keyring(partners={list(self.partners)})"  # never the secret


def partners_of(agent: int, agents: int) -> list[int]:
    """Beyond a few agents, those at distances of 1, 2, 4, ... in the agents' order, both ways round."""
    steps = range(1, agents) if agents <= _ALL_PAIRS else [2**power for power in range((agents - 1).bit_length())]
    return sorted({(agent + side * step) % agents for step in steps for side in (1, -1)})


def keyrings(material: bytes, agents: int) -> list[Keyring]:
    """For agents that share a machine. Whoever knows `material` can take every mask off."""
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    secrets = [hashlib.sha256(b"nrc mask key %d " % agent + material).digest() for agent in range(agents)]
    public = [X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw() for secret in secrets]
    return [
        Keyring(secret, {other: public[other] for other in partners_of(agent, agents)})
        for agent, secret in enumerate(secrets)
    ]
