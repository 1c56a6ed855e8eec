"""The round state machine: messages in any order and any number of times, rounds out exactly once."""

from collections import deque
from collections.abc import Iterable, Sequence

from msgpack import Packer, UnpackException, unpackb

from nrc_protocol.messages import FLOAT_BYTES, ROUND, VERSION, Message, Note, ProtocolError, decode

Arrival = tuple[bytes, int | None]  # the data, and the agent whose key brought them


class Rounds:
    """One agent's view of the rounds.

    `window` bounds both buffers: the own messages kept for resending, and how far ahead a neighbour's may be.
    A live neighbour is at most one round ahead; the rest of the window serves replay after a restart.
    With `lossy`, a round may be taken incomplete, and a late message stands in for a missing one.
    """

    def __init__(
        self, run: bytes, me: int, sources: Sequence[int], size: int, limit: int, window: int, lossy: bool = False
    ) -> None:
        self.run, self.me, self.limit, self.window, self.lossy = run, me, limit, window, lossy
        self.round = 1  # the round being collected
        self.sent: deque[tuple[int, bytes]] = deque(maxlen=window)
        self._value_bytes = size * FLOAT_BYTES
        self._ordinary = None if lossy else (VERSION, run, ROUND, None, self._value_bytes)
        self._pack = Packer().pack
        self._buffers: dict[int, dict[int, Message]] = {source: {} for source in sources}
        self._taken = dict.fromkeys(sources, 0)
        self.missing = set(sources)

    def restore(self, round_: int, sent: Iterable[tuple[int, bytes]]) -> None:
        """Continue from a checkpoint made after `round_`."""
        self.round = round_ + 1
        self.sent.extend((number, data) for number, data in sent)
        self._taken = dict.fromkeys(self._taken, round_)

    def publish(self, values: bytes, bits: bytes = b"", note: Note | None = None) -> bytes:
        """Encode this round's message, once for all neighbours, and keep it for resending."""
        if self.sent and self.sent[-1][0] >= self.round:
            raise RuntimeError(f"round {self.round} was published twice")
        data: bytes = self._pack((VERSION, self.run, ROUND, self.me, self.round, values, bits, note))
        self.sent.append((self.round, data))
        return data

    def since(self, round_: int) -> list[tuple[int, bytes]]:
        return [entry for entry in self.sent if entry[0] >= round_]

    def read(self, data: bytes, proven_sender: int | None = None) -> Message:
        """Decode a message and check that a neighbour in this run sent it."""
        message = decode(data, self.limit)
        if message.run != self.run:
            raise ProtocolError("foreign message: it belongs to another run")
        if message.sender not in self._buffers:
            raise ProtocolError(f"foreign message: agent number {message.sender} is not a neighbour")
        if proven_sender is not None and proven_sender != message.sender:
            raise ProtocolError(f"forged message: the key of agent number {proven_sender} signed for {message.sender}")
        return message

    def accept_ordinary(self, arrivals: Iterable[Arrival]) -> list[Arrival]:
        """`read` and `accept` in one pass, for the messages of a healthy run: whole, due now or next, with no note.

        Returns the others, untouched. With more agents than cores, every call level costs cache misses.
        """
        others, buffers, ordinary, current = [], self._buffers, self._ordinary, self.round
        for arrival in arrivals:
            try:
                fields = unpackb(arrival[0])
                version, run, kind, sender, round_, values, bits, note = fields
                if (
                    (version, run, kind, note, len(values)) == ordinary
                    and type(values) is bytes is type(bits)
                    and type(version) is type(kind) is int is type(sender) is type(round_)
                    and 0 <= round_ - current <= 1
                    and round_ not in buffers[sender]
                    and len(arrival[0]) <= self.limit
                    and arrival[1] in (None, sender)
                ):
                    buffers[sender][round_] = tuple.__new__(Message, fields[1:])
                    if round_ == current:
                        self.missing.discard(sender)
                    continue
            except (ValueError, TypeError, KeyError, UnpackException):
                pass
            others.append(arrival)
        return others

    def accept(self, message: Message) -> bool:
        """Buffer a round message. False if it is stale or repeated."""
        _, _, sender, round_, values, _, _ = message
        if not self.lossy if values is None else len(values) != self._value_bytes:
            raise ProtocolError(f"malformed message: it does not hold {self._value_bytes // FLOAT_BYTES} values")
        buffer = self._buffers[sender]
        if round_ <= self._taken[sender] or round_ in buffer or (round_ < self.round and not self.lossy):
            return False
        if round_ > self.round + self.window and not self.lossy:
            raise ProtocolError(f"round {round_} is far ahead of {self.round}; if a checkpoint was lost, start afresh")
        buffer[round_] = message
        if self.lossy:
            if len(buffer) > self.window + 1:
                del buffer[min(buffer)]
            if round_ > self.round + self.window:
                self.missing.discard(sender)
        if round_ == self.round:
            self.missing.discard(sender)
        return True

    def take(self) -> list[Message | None]:
        """This round's messages in the neighbours' order, never in order of arrival; then the next round opens."""
        if self.missing and not self.lossy:
            raise RuntimeError(f"round {self.round} is not complete")
        current, buffers = self.round, self._buffers
        taken: list[Message | None]
        if self.lossy:
            taken = [self._newest(source) for source in buffers]
        else:
            taken = [buffer.pop(current) for buffer in buffers.values()]
        self.round = current = current + 1
        self.missing = {source for source, buffer in buffers.items() if current not in buffer}
        if self.lossy:
            beyond = current + self.window
            self.missing = {s for s in self.missing if max(buffers[s], default=0) <= beyond}
        return taken

    def _newest(self, source: int) -> Message | None:
        buffer = self._buffers[source]
        due = sorted(round_ for round_ in buffer if round_ <= self.round)
        if not due and max(buffer, default=0) > self.round + self.window:
            due = [min(buffer)]
        newest = None
        for round_ in due:
            self._taken[source] = round_
            message = buffer.pop(round_)
            newest = newest if message.values is None else message
        return newest
