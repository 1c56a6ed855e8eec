"""For how many rounds each neighbour's messages have all been lost, where they are not sent again."""

from collections.abc import Sequence

_LEAST_ROUNDS = 20  # fewer losses in a row are no sign that a link is down


class Silence:
    def __init__(self, senders: Sequence[int]) -> None:
        self._lost = dict.fromkeys(senders, 0)

    def note(self, arrivals: Sequence[object]) -> None:
        """One round's values, in the senders' order. A lost message is None."""
        for sender, values in zip(self._lost, arrivals, strict=True):
            self._lost[sender] = self._lost[sender] + 1 if values is None else 0

    def unheard(self, rounds: int) -> list[int]:
        """Those from whom nothing has come in the last half of a run of that many rounds."""
        return [sender for sender, lost in self._lost.items() if lost >= max(rounds / 2, _LEAST_ROUNDS)]
