"""The numbers in a message: from numpy arrays to their form on the wire, and back."""

from collections.abc import Sequence
from math import prod
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from nrc_protocol.errors import ProtocolError

WIRE = np.dtype("<f8")
_TYPES = {
    dtype.str: dtype
    for dtype in map(np.dtype, "?  i1 <i2 <i4 <i8  u1 <u2 <u4 <u8  <f2 <f4 <f8  <c8 <c16".split())  # noqa: SIM905
}
MOST_AXES = 32
LONGEST_AXIS = 2**31


class Block(Struct, array_like=True, frozen=True, forbid_unknown_fields=True):
    """An array of any numeric type and shape, in C order."""

    dtype: str
    shape: Annotated[list[Annotated[int, Meta(ge=0, le=LONGEST_AXIS)]], Meta(max_length=MOST_AXES)]
    data: bytes


# Bare bytes are one float64 vector, the usual case. A list without blocks says "nothing in this round".
Values = bytes | list[Block]
Payload = NDArray[Any] | tuple[NDArray[Any], ...] | None


def _block(part: object) -> Block:
    array = np.asarray(part)
    dtype = array.dtype.newbyteorder("<")
    if dtype.str not in _TYPES:
        raise TypeError(f"{type(part).__name__} of type {array.dtype} is not an array of numbers")
    return Block(dtype.str, list(array.shape), array.astype(dtype, copy=False).tobytes())


def to_values(payload: object) -> Values:
    """Raises TypeError or ValueError for anything but None, an array, or a tuple of arrays."""
    if payload is None:
        return []
    if type(payload) is np.ndarray and payload.ndim == 1 and payload.dtype == WIRE:
        return payload.tobytes()
    blocks = [_block(part) for part in (payload if isinstance(payload, tuple) else [payload])]
    is_vector = len(blocks) == 1 == len(blocks[0].shape) and blocks[0].dtype == WIRE.str
    return blocks[0].data if is_vector else blocks


def from_values(values: Values | None) -> Payload:
    if isinstance(values, bytes):
        return np.frombuffer(values, WIRE).copy()
    arrays = [np.frombuffer(block.data, _TYPES[block.dtype]).reshape(block.shape).copy() for block in values or ()]
    return tuple(arrays) if len(arrays) > 1 else arrays[0] if arrays else None


def flat_numbers(values: Values | None) -> list[complex]:
    """All the numbers of a message, in order."""
    payload = from_values(values)
    arrays = () if payload is None else payload if isinstance(payload, tuple) else [payload]
    return [number for array in arrays for number in array.ravel().tolist()]


def show_values(values: Values | None) -> str:
    return " ".join(map(repr, flat_numbers(values)))


def check_values(values: Values, size: int | None) -> None:
    """With a `size`, a message holds that many float64 numbers, or nothing."""
    if size is not None:
        if values != [] and not (isinstance(values, bytes) and len(values) == size * WIRE.itemsize):
            raise ProtocolError(f"malformed message: it does not hold {size} values")
    elif len(values) % WIRE.itemsize if isinstance(values, bytes) else not all(map(_is_whole, values)):
        raise ProtocolError("malformed message: an array's bytes do not fit its type and shape")


def spanned_entries(shape: Sequence[int]) -> int:
    """Returns the entries that an array would have without its empty axes. NumPy refuses one where they are vast."""
    return prod(filter(None, shape))


def _is_whole(block: Block) -> bool:
    dtype = _TYPES.get(block.dtype)
    return (
        dtype is not None
        and len(block.data) == prod(block.shape) * dtype.itemsize
        and spanned_entries(block.shape) <= LONGEST_AXIS
    )
