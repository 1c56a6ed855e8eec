"""Pairwise masks, after Bonawitz and others, "Practical Secure Aggregation for Privacy-Preserving Machine Learning".

Two partners derive one secret from their keys, with no message. From it and the question, both draw the same stream.
One adds it and the other subtracts it, so any sum but the total is uniformly random.

A term that is out of range is replaced by a random number that nothing cancels. The total is then out of range too,
in all but one of 2^36 cases, and shows nothing of the other agents' terms, as it would under a fixed mark.
"""

from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicAgentError


class MaskedArithmetic:
    """Each sum has one more entry, to which every agent adds 1. It shows whether the masks have cancelled."""

    may_add_again = False  # two values under one mask would give their difference away

    def __init__(self, keyring: Keyring, agent: int, agents: int, run: bytes) -> None:
        own = X25519PrivateKey.from_private_bytes(keyring.secret)
        self._agents = agents
        self._run = run
        self._own_secret = keyring.secret
        self._secrets = [
            (other > agent, own.exchange(X25519PublicKey.from_public_bytes(public)))
            for other, public in keyring.partners.items()
        ]

    def length(self, size: int) -> int:
        return fixed_point.BYTES * (size + 1)

    def add(self, own: Array, subtotals: Sequence[bytes], history: bytes) -> bytes:
        term = np.append(own, 1.0)
        limbs = fixed_point.encode(term)
        if (is_beyond := ~fixed_point.in_range(term)).any():
            limbs[is_beyond] = self._stream(self._own_secret, history, len(term))[is_beyond]
        for adds, secret in self._secrets:
            (np.add if adds else np.subtract)(limbs, self._stream(secret, history, len(term)), out=limbs)
        for subtotal in subtotals:
            limbs += fixed_point.from_bytes(subtotal)
        return fixed_point.to_bytes(limbs)

    def _stream(self, secret: bytes, history: bytes, count: int) -> NDArray[np.uint32]:
        key = HKDF(SHA256(), 32, salt=self._run, info=b"nrc mask " + history).derive(secret)
        cipher = Cipher(algorithms.ChaCha20(key, bytes(16)), None)  # a key is used once, so it needs no nonce
        return fixed_point.from_bytes(cipher.encryptor().update(bytes(fixed_point.BYTES * count)))

    def read(self, total: bytes) -> Array:
        values = fixed_point.decode(total)
        if values[-1] != self._agents:
            raise PublicAgentError(
                "the masks do not cancel, so some agents' keys have changed or do not belong together. Recompute the "
                "run with `nrc resume --from-start`; across machines, use bundles from one `nrc deploy`."
            )
        return values[:-1]
