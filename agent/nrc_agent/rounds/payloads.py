"""Between what a method sends and receives, and the values in messages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, listing, quoted
from nrc_agent.spec import Spec
from nrc_protocol.values import WIRE, Payload, Values, from_values, to_values

NOTHING: Values = []


class Payloads(ABC):
    def __init__(self, spec: Spec) -> None:
        self._receivers = {spec.name_of(receiver): receiver for receiver in spec.out_neighbours}
        self.last_heard: Array | None = None  # saved in checkpoints

    def pack(self, sent: object) -> tuple[Values, dict[int, Values]]:
        """The values for all out-neighbours, and those for single ones in their place."""
        if type(sent) is np.ndarray or not isinstance(sent, Mapping):
            return self.encode(sent), {}
        for name in sent:
            if str(name) not in self._receivers:
                raise AgentError(
                    f"its method addressed {quoted(name)}, but it sends only to {listing(list(self._receivers))}. "
                    "Take the keys from node.targets."
                )
        return NOTHING, {self._receivers[str(name)]: self.encode(payload) for name, payload in sent.items()}

    @abstractmethod
    def encode(self, payload: object) -> Values:
        """One message of the method. Raises AgentError if it is not what the method declared."""

    @abstractmethod
    def inbox(self, heard: Sequence[Values | None]) -> Array | list[Payload]:
        """From each in-neighbour's values, which are None where they were lost."""


class FixedPayloads(Payloads):
    """Messages of `size` numbers. A silent in-neighbour's row is zero or, with `keeps_last`, the last that it sent."""

    def __init__(self, spec: Spec, size: int, keeps_last: bool) -> None:
        super().__init__(spec)
        self._size = size
        self.last_heard = np.zeros((len(spec.in_neighbours), size)) if keeps_last else None

    def encode(self, payload: object) -> Values:
        if payload is None:
            return NOTHING
        if not isinstance(payload, np.ndarray) or payload.shape != (self._size,) or payload.dtype.kind not in "fiub":
            shown = f"{payload.dtype} of shape {payload.shape}" if isinstance(payload, np.ndarray) else ""
            raise AgentError(
                f"its method sent {shown or type(payload).__name__}, where size(n) is {self._size}. Return one flat "
                "array of real numbers from send, and its length from size; or None from size, if messages vary."
            )
        return payload.astype(WIRE, copy=False).tobytes()

    def inbox(self, heard: Sequence[Values | None]) -> Array:
        shape = (len(heard), self._size)
        if self.last_heard is None and all(heard):
            return np.ndarray(shape, WIRE, bytearray().join(heard))  # type: ignore[arg-type]
        rows = np.zeros(shape) if self.last_heard is None else self.last_heard
        for place, values in enumerate(heard):
            if isinstance(values, bytes):
                rows[place] = np.frombuffer(values, WIRE)
        return rows.copy()


class VaryingPayloads(Payloads):
    """Arrays of any shape and type. A silent in-neighbour's entry is None."""

    def encode(self, payload: object) -> Values:
        try:
            values = to_values(payload)
        except (TypeError, ValueError) as error:
            raise AgentError(
                f"its method's message cannot be sent: {error}. Send an array, or a tuple of them."
            ) from None
        size = len(values) if isinstance(values, bytes) else sum(len(b.data) + 16 + 8 * len(b.shape) for b in values)
        if size > limits.MESSAGE_BYTES:
            raise AgentError(f"its method's message is over the limit of {limits.MESSAGE_BYTES >> 20} MiB. Send less.")
        return values

    def inbox(self, heard: Sequence[Values | None]) -> list[Payload]:
        return [from_values(values) for values in heard]


def payloads_for(spec: Spec, size: int | None, reliable: bool) -> Payloads:
    return VaryingPayloads(spec) if size is None else FixedPayloads(spec, size, keeps_last=not reliable)
