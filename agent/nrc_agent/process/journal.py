"""The rows that an agent has logged and the coordinator has not yet written down."""

import struct
import threading
from collections import deque
from itertools import islice
from typing import NamedTuple

from nrc_agent.common.arrays import Array
from nrc_agent.rounds.checkpoint import JournalState
from nrc_protocol.control import ROW_HEAD, TraceEntry
from nrc_protocol.values import WIRE

_NETWORK_BYTES = 2**25  # of unwritten rows, over all agents
_TRACE_BYTES = 2**22
# An agent holds enough rows to go on while a report is under way, and few enough to keep its checkpoint small.
_LEAST_ROWS = 8
_MOST_ROWS = 4_000
_head = struct.Struct("<3d").pack


class Batch(NamedTuple):
    after: int  # the last round before these rows, by which the coordinator notices a gap
    rows: bytes
    trace: list[TraceEntry]
    states: list[bytes]


class Journal:
    """The agent's thread adds; the uplink's thread takes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rows: deque[tuple[int, bytes]] = deque()
        self._states: deque[bytes] = deque()  # With run.log_state, there is one for each row.
        self._sent = 0  # how many of the rows are on their way
        self._trace: list[TraceEntry] = []
        self._trace_bytes = 0
        self.written = 0  # the last round that the coordinator has
        self._room = _LEAST_ROWS
        self._share = _NETWORK_BYTES  # This agent may hold that many bytes of rows.

    def fit(self, agents: int, n: int) -> None:
        self._share = _NETWORK_BYTES // agents
        self._room = self._room_for(8 * (ROW_HEAD + n))

    def _room_for(self, row_bytes: int) -> int:
        return min(_MOST_ROWS, max(_LEAST_ROWS, self._share // row_bytes))

    def add(self, round_: int, sent_bytes: int, measure: float, x: Array, state: bytes) -> bool:
        """Returns whether a batch is now worth sending. `state` is empty unless the method's state is logged."""
        row = _head(round_, sent_bytes, measure) + x.astype(WIRE, copy=False).tobytes()
        if state:
            self._room = min(self._room, self._room_for(len(row) + len(state)))
        with self._lock:
            if round_ > self.written:
                self._rows.append((round_, row))
                if state:
                    self._states.append(state)
            return len(self._rows) - self._sent == self._room // 4

    @property
    def has_a_batch(self) -> bool:
        return len(self._rows) - self._sent >= self._room // 4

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
            batch = Batch(after, rows, self._trace, list(islice(self._states, self._sent, None)))
            self._trace = []
            self._trace_bytes = 0
            self._sent = len(self._rows)
        return batch

    def confirm(self, round_: int) -> None:
        with self._lock:
            self.written = max(self.written, round_)
            while self._rows and self._rows[0][0] <= round_:
                self._rows.popleft()
                if self._states:
                    self._states.popleft()
                self._sent = max(0, self._sent - 1)

    def rewind(self) -> None:
        with self._lock:
            self._sent = 0

    def snapshot(self) -> JournalState:
        with self._lock:
            return JournalState(self.written, list(self._rows), list(self._states))

    def restore(self, saved: JournalState) -> None:
        with self._lock:
            self.written = saved.written
            self._rows = deque(saved.rows)
            self._states = deque(saved.states)
            self._sent = 0
