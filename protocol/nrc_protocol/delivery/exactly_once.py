"""Every round's messages arrive, each once: a round waits for all of them, and what is lost is sent again."""

from collections.abc import Sequence

from nrc_protocol.delivery.base import Arrival, Delivery
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import ROUND, UNREADABLE, Message, decode_message
from nrc_protocol.values import WIRE, check_values


class ExactlyOnce(Delivery):
    """Over a two-way link a live neighbour is at most one round ahead. The rest of the window serves restarts."""

    reliable = True

    @staticmethod
    def notice(hops: int) -> int:
        return hops

    @staticmethod
    def in_place_of(lost: bytes) -> None:
        return None

    def accept_ordinary(self, arrivals: list[Arrival]) -> list[Arrival]:
        # With more agents than cores each finds its caches cold, so one flat loop is much quicker than calls.
        others = []
        current = self.round
        value_bytes = -1 if self.size is None else self.size * WIRE.itemsize
        for data, proven_sender in arrivals:
            try:
                message = decode_message(data)
            except UNREADABLE:
                others.append((data, proven_sender))
                continue
            sender = message.sender
            round_ = message.round
            values = message.values
            buffer = self._buffers.get(sender)
            if (
                buffer is not None
                and message.kind == ROUND
                and message.run == self.run
                and type(values) is bytes
                and (len(values) == value_bytes or (value_bytes < 0 and not len(values) % WIRE.itemsize))
                and 0 <= round_ - current <= 1
                and round_ not in buffer
                and len(data) <= self.limit
                and proven_sender in (None, sender)
            ):
                buffer[round_] = message
                if round_ == current:
                    self.missing.discard(sender)
            else:
                others.append((data, proven_sender))
        return others

    def accept(self, message: Message) -> bool:
        if message.values is None:
            raise ProtocolError("malformed message: it is marked as lost, where every message must arrive")
        check_values(message.values, self.size)
        buffer = self._buffers[message.sender]
        round_ = message.round
        if round_ < self.round or round_ in buffer:
            return False
        if round_ > self.round + self.window:
            raise ProtocolError(f"round {round_} is far ahead of {self.round}; if a checkpoint was lost, start afresh")
        buffer[round_] = message
        if round_ == self.round:
            self.missing.discard(message.sender)
        return True

    def time_out(self) -> None:
        """It never gives a message up."""

    def take(self) -> Sequence[Message | None]:
        if self.missing:
            raise RuntimeError(f"round {self.round} is not complete")
        current = self.round
        buffers = self._buffers
        taken = [buffer.pop(current) for buffer in buffers.values()]
        self.round = following = current + 1
        self.missing = {source for source, buffer in buffers.items() if following not in buffer}
        return taken
