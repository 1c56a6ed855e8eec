"""The stopping rule of a method that can tell by itself when it is content."""

from collections.abc import Sequence

from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.methods.base import State

_DRIFT = 0.2  # the share of the tolerance by which an estimate may move while the news spreads


class Flood:
    """Bit h says that everyone within h links was content h rounds ago, so bit D is the same everywhere."""

    def __init__(self, diameter: int, tolerance: float) -> None:
        self._diameter, self._tolerance = diameter, tolerance
        self.state = State(bits=bytes(diameter // 8 + 1), content_at={})

    def advance(self, round_: int, content: bool, x: Array, heard: Sequence[bytes]) -> Array | None:
        """The final estimate, in the round in which all agents stop."""
        state = self.state
        shared = int.from_bytes(state.bits, "little")
        if not shared and not content and not state.content_at:
            return None
        for bits in heard:
            shared &= int.from_bytes(bits, "little")
        shared = (shared << 1 | content) & ((2 << self._diameter) - 1)
        state.bits = shared.to_bytes(len(state.bits), "little")
        if content:
            state.content_at[round_] = x
        vouched: Array | None = state.content_at.pop(round_ - self._diameter, None)
        if vouched is None or not shared >> self._diameter:
            return None
        return x if norm(x - vouched) <= _DRIFT * self._tolerance * scale_of(x) else vouched
