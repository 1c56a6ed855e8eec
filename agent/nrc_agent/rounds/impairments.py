"""Noise on, and quantisation of, a method's values. The sums of tasks travel beside those, and stay exact.

The sender quantises each array of real numbers to 2^bits even steps from its least entry to its greatest. It rounds up
or down at random, so that the mean is right (Alistarh and others, "QSGD"). The receiver adds the noise, which so
differs from link to link. Every draw follows from the seed, the agents and the round.
"""

from collections.abc import Sequence
from math import isfinite, nan, prod

import msgspec
import numpy as np
from msgspec import Struct

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicAgentError
from nrc_agent.spec import Spec
from nrc_protocol.values import WIRE, Block, Values, from_values, to_values

_ROUNDING_DRAWS, _NOISE_DRAWS = 4, 5  # tell these random numbers from the others that follow from the seed


class _Quantised(Struct, array_like=True):
    shape: list[int]
    least: float
    step: float
    places: bytes  # each entry's among the steps, in `bits` bits


class _Part(Struct, array_like=True):
    """One of a message's arrays. Those of whole numbers, and those that are not finite, travel as they are."""

    quantised: _Quantised | None
    exact: Block | None = None


def _arrays(values: Values) -> list[Array]:
    payload = from_values(values)
    return [] if payload is None else list(payload) if isinstance(payload, tuple) else [payload]


class Impairments:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._noise = spec.faults.noise
        self._bits = spec.faults.bits

    def sent(self, values: Values, round_: int) -> Values:
        """As they travel."""
        if not (self._bits and values):
            return values
        random = np.random.default_rng([self._spec.seed, _ROUNDING_DRAWS, self._spec.index, round_])
        packed = msgspec.msgpack.encode([self._part(array, random) for array in _arrays(values)])
        return to_values(np.frombuffer(packed, np.uint8))

    def _part(self, array: Array, random: "np.random.Generator") -> _Part:
        is_real = array.dtype.kind == "f" and array.size > 0
        least, greatest = (float(array.min()), float(array.max())) if is_real else (nan, nan)
        if not isfinite(greatest - least):
            return _Part(None, Block(array.dtype.str, list(array.shape), array.tobytes()))
        last = 2**self._bits - 1
        step = (greatest - least) / last
        exact = (array.ravel().astype(float) - least) / (step or 1.0)
        places = np.minimum(exact + random.random(array.size), last).astype(np.uint64)
        bits = (places[:, None] >> np.arange(self._bits, dtype=np.uint64)) & 1
        return _Part(_Quantised(list(array.shape), least, step, np.packbits(bits.astype(np.uint8)).tobytes()))

    def received(self, heard: Sequence[Values | None], round_: int) -> list[Values | None]:
        """From each in-neighbour's values as they travelled, which are None where they were lost."""
        senders = self._spec.in_neighbours
        return [
            values and self._impaired(values, sender, round_) for sender, values in zip(senders, heard, strict=True)
        ]

    def _impaired(self, values: Values, sender: int, round_: int) -> Values:
        arrays = self._unpacked(values) if self._bits else _arrays(values)
        if self._noise:
            random = np.random.default_rng([self._spec.seed, _NOISE_DRAWS, sender, self._spec.index, round_])
            for array in (array for array in arrays if array.dtype.kind == "f"):
                array += random.normal(0.0, self._noise, array.shape)
        return to_values(tuple(arrays))

    def _unpacked(self, values: Values) -> list[Array]:
        try:
            parts = msgspec.msgpack.decode(_arrays(values)[0].tobytes(), type=list[_Part])
            return [_arrays([part.exact])[0] if part.exact else self._numbers(part.quantised) for part in parts]
        except (msgspec.DecodeError, ValueError, KeyError):
            raise PublicAgentError("a neighbour's values are not quantised. Give all agents one faults.bits.") from None

    def _numbers(self, part: _Quantised | None) -> Array:
        if part is None or len(part.places) != (prod(part.shape) * self._bits + 7) // 8:
            raise ValueError
        bits = np.unpackbits(np.frombuffer(part.places, np.uint8), count=prod(part.shape) * self._bits)
        places = bits.reshape(-1, self._bits) @ 2.0 ** np.arange(self._bits)
        return np.asarray(part.least + part.step * places, dtype=WIRE).reshape(part.shape)
