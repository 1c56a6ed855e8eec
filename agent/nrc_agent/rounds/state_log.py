"""Writes out the fields of a method's state that run.log_state names."""

from collections.abc import Sequence

import msgspec
import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import PublicInputError, quoted, suggest
from nrc_agent.methods.base import Method, State
from nrc_agent.methods.views import field_names, field_of

_to_json = msgspec.json.Encoder().encode


def check_fields(method: Method, state: State, names: Sequence[str]) -> None:
    """Refuses what cannot be logged. It is called after the first `receive`, in which a field may first be set."""
    known = field_names(method, state)
    for name in names:
        if name not in known:
            raise PublicInputError(
                f"run.log_state: after its first round, the method's state has no field {quoted(name)}. "
                f"{suggest(name, known)}"
            )
    encode_fields(method, state, names)


def encode_fields(method: Method, state: State, names: Sequence[str]) -> bytes:
    """Returns the fields as one JSON object. What is absent or not finite becomes null."""
    fields = {name: _numbers(name, field_of(method, state, name)) for name in names}
    count = sum(numbers.size for numbers in fields.values())
    if count > limits.LOGGED_STATE_NUMBERS:
        raise PublicInputError(
            f"run.log_state names {count:,} numbers for each agent and round, and the limit is "
            f"{limits.LOGGED_STATE_NUMBERS:,}. Log fewer or smaller fields."
        )
    return _to_json({name: numbers.tolist() for name, numbers in fields.items()})


def _numbers(name: str, value: object) -> np.typing.NDArray[np.float64]:
    try:
        array = np.asarray(np.nan if value is None else value)
    except ValueError:  # Its rows differ in length.
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise PublicInputError(
            f"run.log_state: the field {quoted(name)} is a {type(value).__name__} that is no real number and no array "
            "of them. Leave it out, or keep its numbers in a field of their own."
        )
    return array.astype(float, copy=False)
