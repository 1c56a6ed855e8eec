"""Nobody waits: each step takes the newest message that has come from each neighbour since the last."""

from collections.abc import Iterable, Sequence

from nrc_protocol.delivery.base import Delivery
from nrc_protocol.delivery.newest_wins import NewestWins
from nrc_protocol.messages import Message
from nrc_protocol.values import check_values


class Asynchronous(Delivery):
    """It keeps one message for each neighbour. A message's `round` is its sender's own step."""

    reliable = False
    notice = staticmethod(NewestWins.notice)
    in_place_of = staticmethod(NewestWins.in_place_of)

    def __init__(self, run: bytes, sources: Sequence[int], size: int | None, limit: int, window: int) -> None:
        super().__init__(run, sources, size, limit, window)
        self.missing = set()
        self._last: dict[int, Message] = {}
        self._fresh: dict[int, Message] = {}

    @property
    def has_news(self) -> bool:
        return bool(self._fresh)

    def forget(self, source: int) -> None:
        """It has been restarted, and may count its steps from an earlier one."""
        self._last.pop(source, None)

    def expect(self, sources: Iterable[int]) -> None:
        self._expected = set(sources)

    def accept(self, message: Message) -> bool:
        last = self._last.get(message.sender)
        if message.values is None:
            return False
        check_values(message.values, self.size)
        if message.sender not in self._expected or message == last or (last and message.round < last.round):
            return False
        self._last[message.sender] = self._fresh[message.sender] = message
        return True

    def time_out(self) -> None:
        """No message is ever due."""

    def take(self) -> list[Message | None]:
        fresh = self._fresh
        self._fresh = {}
        return [fresh.get(source) for source in self._buffers]
