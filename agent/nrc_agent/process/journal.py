"""The rows that an agent has logged and the coordinator has not yet written down."""

import struct
import threading
from collections import deque
from itertools import islice
from typing import NamedTuple

from nrc_agent.arrays import Array
from nrc_agent.rounds.checkpoint import JournalState
from nrc_protocol.control import TraceEntry
from nrc_protocol.values import WIRE

_NETWORK_BYTES = 2**25  # of unwritten rows, over all agents
_TRACE_BYTES = 2**22
_head = struct.Struct("<3d").pack


class Batch(NamedTuple):
    after: int  # the last round before these rows, by which the coordinator notices a gap
    rows: bytes
    trace: list[TraceEntry]


class Journal:
    """The agent's thread adds; the uplink's thread takes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows: deque[tuple[int, bytes]] = deque()
        self._sent = 0  # how many of the rows are on their way
        self._trace: list[TraceEntry] = []
        self._trace_bytes = 0
        self.written = 0  # the last round that the coordinator has
        self._room = 8

    def fit(self, agents: int, n: int) -> None:
        self._room = min(4_000, max(8, _NETWORK_BYTES // (agents * (8 * n + 24))))

    def add(self, round_: int, sent_bytes: int, measure: float, x: Array) -> bool:
        """True when a batch is worth sending."""
        row = _head(round_, sent_bytes, measure) + x.astype(WIRE, copy=False).tobytes()
        with self._lock:
            if round_ > self.written:
                self._rows.append((round_, row))
            return len(self._rows) - self._sent == self._room // 4

    def add_trace(self, entry: TraceEntry) -> None:
        with self._lock:
            self._trace.append(entry)
            self._trace_bytes += 50 + len(entry.values)

    @property
    def full(self) -> bool:
        return len(self._rows) >= self._room or self._trace_bytes > _TRACE_BYTES

    def take(self) -> Batch:
        """What has not been sent."""
        with self._lock:
            after = self._rows[self._sent - 1][0] if self._sent else self.written
            rows = b"".join(row for _, row in islice(self._rows, self._sent, None))
            trace, self._trace, self._trace_bytes, self._sent = self._trace, [], 0, len(self._rows)
        return Batch(after, rows, trace)

    def confirm(self, round_: int) -> None:
        with self._lock:
            self.written = max(self.written, round_)
            while self._rows and self._rows[0][0] <= round_:
                self._rows.popleft()
                self._sent = max(0, self._sent - 1)

    def rewind(self) -> None:
        with self._lock:
            self._sent = 0

    def snapshot(self) -> JournalState:
        with self._lock:
            return JournalState(self.written, list(self._rows))

    def restore(self, saved: JournalState) -> None:
        with self._lock:
            self.written, self._rows, self._sent = saved.written, deque(saved.rows), 0
