"""How the terms of a sum travel and are added. secure/ has the other way, under masks."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_protocol.values import WIRE


def as_bytes(vector: Array) -> bytes:
    return vector.astype(WIRE, copy=False).tobytes()


def as_vector(raw: bytes) -> Array:
    return np.frombuffer(raw, WIRE, len(raw) // WIRE.itemsize).copy()


class Arithmetic(Protocol):
    may_add_again: bool  # whether a restarted agent may compute a sum that it has already sent

    def length(self, size: int) -> int:
        """The bytes in a sum of that many numbers."""

    def add(self, own: Array, subtotals: Sequence[bytes], history: bytes) -> bytes:
        """The own term plus the children's subtotals, in that order. `history` tells this sum from all others."""

    def read(self, total: bytes) -> Array:
        """The numbers in a sum over all agents."""


class PlainArithmetic:
    may_add_again = True

    def length(self, size: int) -> int:
        return WIRE.itemsize * size

    def add(self, own: Array, subtotals: Sequence[bytes], history: bytes) -> bytes:
        return as_bytes(sum((np.frombuffer(subtotal, WIRE) for subtotal in subtotals), own))

    def read(self, total: bytes) -> Array:
        return as_vector(total)
