"""A query is one sum over the network: a record that the root asks, and a function that gives one agent's term.

To add one, derive a record from `Query`, with a `kind` of its own and a `term`. The rest comes with it: the way over
the spanning tree, masks, resending, and recovery after a crash. elimination.py has the kind of query that is more than
a sum.
"""

from functools import cache
from typing import Annotated, Any, ClassVar

import msgspec
import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import UNREADABLE
from nrc_protocol.values import Values, check_values, from_values, to_values

# A field of one of these types has its shape checked on arrival. A plain Array may have any shape.
Vector = Annotated[Array, "an entry for each variable"]
Vectors = Annotated[Array, "a Vector in each row"]

_BY_KIND: "dict[str, type[Query]]" = {}


class Query(Struct, frozen=True, array_like=True):
    """Its fields are numbers, text, lists and float arrays.

    An agent answers the queries whose classes it has imported, as it has if its method's task uses them. Nothing is
    ever imported because a message names it.
    """

    kind: ClassVar[str]  # its name on the wire
    is_preparatory: ClassVar[bool] = False  # It comes before the solver's passes, and does not count as one.

    def __init_subclass__(cls) -> None:
        known = _BY_KIND.get(cls.kind, cls)
        if known.__qualname__ != cls.__qualname__:
            raise TypeError(f"{cls.__name__}.kind is {cls.kind!r}, which {known.__name__} has. Choose another.")
        _BY_KIND[cls.kind] = cls

    def term(self, oracle: LocalOracle) -> Array:
        """This agent's term: a vector that has the same length at every agent. It may leave state in the oracle."""
        raise NotImplementedError(f"{type(self).__name__} must define term")

    def is_ready(self, oracle: LocalOracle) -> bool:
        """An agent holds its term back until this is true, and so the root waits for all agents."""
        return True

    def is_valid(self, oracle: LocalOracle) -> bool:
        """For what the fields' types cannot say. An agent ignores a query that is not valid."""
        return True


def encode_query(query: Query) -> bytes:
    return msgspec.msgpack.encode(query, enc_hook=_encode_numpy)


def _encode_numpy(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else to_values(np.asarray(value, dtype=float))


def own_query(kind: str, data: bytes) -> Query:
    """Returns a query that this agent has encoded itself."""
    return msgspec.msgpack.decode(data, type=_BY_KIND[kind], dec_hook=_decode_array)


def decode_query(kind: str, data: bytes, oracle: LocalOracle) -> Query | None:
    """None unless that is a valid query of a known kind."""
    if kind not in _BY_KIND:
        return None
    try:
        query = own_query(kind, data)
    except (*UNREADABLE, ProtocolError):
        return None
    for name, axes in _vector_fields(type(query)):
        shape = getattr(query, name).shape
        if len(shape) != axes or shape[-1] != oracle.n:
            return None
    return query if query.is_valid(oracle) else None


def _decode_array(_: type, content: object) -> Array:
    values: Values = content if type(content) is bytes else msgspec.convert(content, Values)
    check_values(values, None)
    array = from_values(values)
    if not (isinstance(array, np.ndarray) and array.dtype == np.float64):
        raise ValueError("not one array of floats")
    return array


@cache
def _vector_fields(record: type[Query]) -> list[tuple[str, int]]:
    """The fields whose last axis is the variables, each with its number of axes."""
    axes: dict[Any, int] = {Vector: 1, Vectors: 2}
    return [(field.name, axes[field.type]) for field in msgspec.structs.fields(record) if field.type in axes]
