"""Numbers as integers modulo 2^320, with 160 binary places. Their sums are exact, in any order."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array

Limbs = NDArray[np.int64]  # a row for each number, with 32 bits in each entry, lowest first, and room for carries
_LIMBS = 10
_BITS = 32
_PLACES = 160
BYTES = _LIMBS * _BITS // 8
_WIRE = np.dtype("<u4")
LARGEST = 2.0**123  # about 1e37
SMALLEST = 2.0**-120  # about 1e-36; a total below this has under 12 digits


def in_range(values: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(values) < LARGEST)


def encode(values: Array) -> Limbs:
    """Rounded away from zero, so that a tiny term never passes for none. One that is not `in_range` becomes 0."""
    values = np.where(in_range(values), values, 0.0)
    rest = np.ceil(np.ldexp(np.abs(values), _PLACES))
    limbs = np.empty((len(values), _LIMBS), np.int64)
    for place in reversed(range(_LIMBS)):
        limbs[:, place] = limb = np.floor(np.ldexp(rest, -_BITS * place))
        rest -= np.ldexp(limb, _BITS * place)
    return limbs * np.sign(values).astype(np.int64)[:, None]


def from_bytes(raw: bytes) -> NDArray[np.uint32]:
    return np.frombuffer(raw, _WIRE).reshape(-1, _LIMBS)


def to_bytes(limbs: Limbs) -> bytes:
    limbs = limbs.copy()
    for place in range(_LIMBS - 1):
        limbs[:, place + 1] += limbs[:, place] >> _BITS
    return np.asarray(limbs & (2**_BITS - 1)).astype(_WIRE).tobytes()


def add(terms: Sequence[bytes]) -> bytes:
    """They have one length."""
    limbs = np.zeros((len(terms[0]) // BYTES, _LIMBS), np.int64)
    for term in terms:
        limbs += from_bytes(term)
    return to_bytes(limbs)


def decode(raw: bytes) -> Array:
    """The nearest floats, or NaN for a total that is out of range."""
    whole = (int.from_bytes(raw[at : at + BYTES], "little", signed=True) for at in range(0, len(raw), BYTES))
    values = np.ldexp(np.fromiter(map(float, whole), float), -_PLACES)
    return np.where(in_range(values), values, np.nan)
