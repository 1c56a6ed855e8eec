"""A message as a test sees it."""

from dataclasses import dataclass, field
from typing import Any

import msgpack
import msgspec
import numpy as np
from numpy.typing import NDArray

from nrc_protocol.messages import KINDS, Message, decode
from nrc_protocol.values import WIRE, from_values, to_values


@dataclass(eq=False)
class Packet:
    """A packet is one message on its way over one link.

    Attributes:
        sender, receiver: The ids of the agents at the link's ends.
        kind: "hello" for a greeting, "round" for a method's values, or "want" for a request to send again.
        round: The round that it belongs to. A greeting has 0.
        data: Its bytes, as on the wire.

    >>> from nrc.testing import Network
    >>> packet = Network("exponential").find(0, 1, round=1)
    >>> packet.sender, packet.kind, packet.values.ndim
    ('0', 'round', 1)
    """

    sender: str
    receiver: str
    kind: str
    round: int
    data: bytes = field(repr=False)

    @classmethod
    def of(cls, sender: str, receiver: str, data: bytes) -> "Packet":
        message = decode(data)
        return cls(sender, receiver, KINDS[message.kind], message.round, data)

    @property
    def values(self) -> NDArray[Any] | tuple[NDArray[Any], ...]:
        """What the method sent. It is empty if that was nothing."""
        payload = from_values(decode(self.data).values)
        return np.zeros(0) if payload is None else payload

    def altered(self, **fields: Any) -> bytes:
        """Return the data with other `values`, or another field of the wire protocol, such as `round` or `run`."""
        names = ["version", *Message.__struct_fields__]
        parts = msgpack.unpackb(self.data)
        if (values := fields.get("values")) is not None:
            has_blocks = isinstance(old := parts[names.index("values")], list) and bool(old)
            fields["values"] = to_values(values) if has_blocks else np.asarray(values, dtype=WIRE).tobytes()
        for name, value in fields.items():
            if name not in names:
                raise ValueError(f"a message has no field {name!r}; it has {', '.join(names)}")
            parts[names.index(name)] = value
        return msgspec.msgpack.encode(parts)
