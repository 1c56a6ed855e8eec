"""A message as a test sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nrc_agent.arrays import WIRE, Array
from nrc_protocol.messages import KINDS, decode, encode


@dataclass(eq=False)
class Packet:
    """`sender` and `receiver` are agents' ids; `kind` is "hello", "round" or "want"; `data` is as on the wire."""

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
    def values(self) -> Array:
        return np.frombuffer(decode(self.data).values or b"", WIRE).copy()

    def altered(self, **fields: Any) -> bytes:
        """The data with other `values`, or another field of docs/protocol.md, such as `round` or `run`."""
        if fields.get("values") is not None:
            fields["values"] = np.asarray(fields["values"], dtype=WIRE).tobytes()
        return encode(decode(self.data)._replace(**fields))
