"""Checks the arrays that a program sends, at the call. Their sizes are checked before anything is copied."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_protocol.values import LONGEST_AXIS, MOST_AXES, spanned_entries

_NUMERIC = "biufc"
_WIDE_BYTES = 8  # A number of Python's takes at least this many in an array.


def checked_array(given: object, what: str) -> NDArray[Any]:
    """Returns an array that has the very numbers that were given, and that fits in a message."""
    has_only_integers = type(given) is not np.ndarray and _look_inside(given, what)
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if has_only_integers and array.size and array.dtype.kind in "fO" and array.item(0) is not None:
        raise InputError(f"{what} has integers that do not fit 64 bits. Pass floats.")
    if array.dtype.kind not in _NUMERIC or array.dtype.char in "gG":  # A long double has no form on the wire.
        kind = f"an array of {array.dtype}" if isinstance(given, np.ndarray) else f"a {type(given).__name__}"
        raise InputError(f"{what} is {kind}. Pass an array of numbers.")
    if array.ndim > MOST_AXES:
        raise InputError(f"{what} has {array.ndim} axes, over the limit of {MOST_AXES}. Reshape it.")
    _check_bytes(array.nbytes, what)
    if not array.size and spanned_entries(array.shape) > LONGEST_AXIS:
        raise InputError(f"{what} is empty, with the vast shape {array.shape}. Reshape it.")
    return array


def term_of_sum(given: object) -> NDArray[Any]:
    """Returns it in the type in which it is summed. Unsigned integers that do not fit that stay as they are."""
    array = checked_array(given, "the term of the sum")
    wide = np.dtype({"f": float, "c": complex}.get(array.dtype.kind, np.int64))
    _check_bytes(array.size * wide.itemsize, f"the term of the sum, which is summed as {wide},")
    if array.dtype.kind == "u" and int(array.max(initial=0)) > np.iinfo(np.int64).max:
        return array
    return array.astype(wide)


def _check_bytes(count: int, what: str) -> None:
    if count > limits.MESSAGE_BYTES:
        raise InputError(f"{what} is over the limit of {limits.MESSAGE_BYTES >> 20} MiB. Send it in parts.")


def _look_inside(given: object, what: str) -> bool:
    """Refuses what NumPy would convert in silence, or at great cost. Returns whether it has only Python's integers."""
    count = 0
    has_only_integers = True
    for leaf in _leaves(given, what, 0):
        has_only_integers = has_only_integers and isinstance(leaf, int | range)
        if isinstance(leaf, int | float):
            count += _WIDE_BYTES
        elif isinstance(leaf, range):
            count += _WIDE_BYTES * (len(leaf[: limits.MESSAGE_BYTES]))
        elif np.ma.is_masked(leaf):
            raise InputError(f"{what} has masked entries, whose hidden values would be sent. Use its filled() method.")
        elif isinstance(leaf, np.ndarray | np.generic):
            count += leaf.nbytes
        _check_bytes(count, what)
    return has_only_integers


def _leaves(given: object, what: str, depth: int) -> Iterator[object]:
    if not isinstance(given, list | tuple):
        yield given
        return
    if depth == MOST_AXES:
        raise InputError(f"{what} has more than the limit of {MOST_AXES} axes. Reshape it.")
    for part in given:
        yield from _leaves(part, what, depth + 1)
