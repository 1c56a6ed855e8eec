"""Moves an agent's messages between the agent and its sockets, with resending, injected faults and tracing.

ZeroMQ loses messages in silence when a connection is reset, so the receiver drives recovery: one that has waited too
long asks again, with pauses that grow. A healthy round sets no timer at all.

A slow link is not a lossy one. So nothing is asked of a neighbour while its bytes move, and a long message is not sent
again while it may be on its way.
"""

import time
from collections import Counter
from collections.abc import Callable
from itertools import count
from math import ceil, inf

from nrc_agent.process.journal import Journal
from nrc_agent.process.links import Links
from nrc_agent.rounds.endpoint import Endpoint
from nrc_agent.rounds.faults import FaultyLinks
from nrc_protocol.control import TraceEntry
from nrc_protocol.delivery.base import Sent
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import KINDS, ROUND, decode
from nrc_protocol.values import show_values

_FIRST_NUDGE = 2.0  # A *nudge* asks again for a message. A healthy neighbour is seldom this many seconds late.
_FIRST_NUDGE_WITH_LOSS = 0.01  # Where losses are injected, a late message is most likely lost.
_BACKOFF = 1.3  # The pause grows by this factor after each nudge. That is slow, since heavy loss needs many.
# Patience grows by a second for this many agents, since timers that fire in a thousand processes would themselves slow
# the rounds.
_AGENTS_A_SECOND = 100
_TIMES_THE_PACE = 4  # A message is overdue after this many of the longest recent waits.
_NUDGES_IN_A_TIMEOUT = 3  # An agent asks at least this often before the coordinator takes the link for dead.
_NUDGES_WITH_LOSS = 10  # With losses it asks this many times as often, since each nudge may be in vain.
_LONGEST_PACE = 1 / 16  # A wait counts for at most this share of run.timeout, which leaves time for those nudges.
_LINGER_WITH_LOSS = 0.1  # Farewells are this many seconds apart, where they may be lost.
_BURST = 1_000  # After this many messages a step gets its turn.


class Exchange:
    """`interrupted` runs whenever a wait is cut short, by a timer or by the agent's other thread.

    That never happens while messages keep coming. `still_waiting` runs throughout a long wait, whatever comes.
    """

    def __init__(
        self,
        agent: Endpoint,
        links: Links,
        journal: Journal,
        trace: int,
        interrupted: Callable[[], None],
        still_waiting: Callable[[], None] = lambda: None,
    ) -> None:
        self._agent = agent
        self._links = links
        self._journal = journal
        self._trace = trace
        self._interrupted = interrupted
        self._still_waiting = still_waiting
        spec = agent.spec
        self.counts: Counter[str] = Counter()
        self.trouble = ""  # the last thing that went wrong on a link
        self.blocked = False
        rates = spec.faults.links.values()
        self._faulty = FaultyLinks(spec, agent.rounds, self.counts, links.send) if rates else None
        self._needs_timers = bool(rates) or not agent.rounds.reliable
        self._flush_at = inf
        self._lateness = max((link.delay + link.jitter for link in rates), default=0.0)
        self._delay = self._lateness
        self._least_bandwidth = min((link.bandwidth or inf for link in rates), default=inf)
        self._expects_loss = any(link.loss or link.down_for for link in rates)
        self._longest_wait = 0.0
        self._serial = count(1) if spec.is_asynchronous else None  # one step's message may be sent many times
        patience = max(_FIRST_NUDGE, spec.facts.agents / _AGENTS_A_SECOND)
        self._patience = min(patience, spec.options.timeout / _NUDGES_IN_A_TIMEOUT)
        self._longest_pause = self._patience / (_NUDGES_WITH_LOSS if self._expects_loss else 1)
        self._patience_ms = ceil(1000 * self._patience)

    def publish(self, sent: Sent) -> None:
        if self._faulty or self._trace or sent.special:
            for receiver in self._agent.spec.out_neighbours:
                if data := sent.to(receiver):
                    self._send(receiver, ROUND, sent.round, data, "sent")
        elif sent.common:
            self._links.broadcast(sent.common)

    def send_outbox(self) -> None:
        outbox = self._agent.outbox
        self._agent.outbox = []
        for receiver, kind, round_, data in outbox:
            is_asked_for = receiver in self._agent.spec.in_neighbours and not self._serial
            if not data or (kind == ROUND and self._links.is_on_its_way(receiver, data, is_asked_for)):
                continue
            again = kind == ROUND and not self._serial
            if again:
                self.counts["resent"] += 1
            self._send(receiver, kind, round_, data, "resent" if again else "sent")

    def _send(self, receiver: int, kind: int, round_: int, data: bytes, fate: str) -> None:
        if self._faulty and kind == ROUND:
            now = time.monotonic()
            # A neighbour's message is about as long as its own.
            self._lateness = max(self._lateness, self._delay + len(data) / self._least_bandwidth)
            injected = self._faulty.send(receiver, round_, data, now, next(self._serial) if self._serial else 0)
            self._flush_at = self._faulty.flush(now)
            fate = fate if injected == "sent" else injected
        elif self._is_cut(receiver, round_):
            fate = "down"
        else:
            self._links.send(receiver, data)
        if self._trace:
            values = show_values(decode(data).values) if self._trace > 1 else ""
            entry = TraceEntry(round_, self._agent.spec.index, receiver, KINDS[kind], len(data), fate, values)
            self._journal.add_trace(entry)

    def _is_cut(self, receiver: int, round_: int) -> bool:
        """In an asynchronous run, a link that a fault has cut carries no request either, or it would seem alive."""
        return bool(self._faulty and self._serial and self._faulty.carries_nothing(receiver, round_, time.monotonic()))

    def idle(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.serve(until)

    def linger(self) -> None:
        """Serves the neighbours that have not got as far as this agent, which has ended."""
        if farewell := self._agent.farewell():
            for receiver in self._agent.spec.out_neighbours:
                if not self._is_cut(receiver, self._agent.rounds.round):
                    self._links.send(receiver, farewell)
        self.idle(_LINGER_WITH_LOSS if self._expects_loss or self._serial else self._patience)
        self._agent.remind()
        self.send_outbox()

    def serve(self, until: float = inf) -> None:
        """Handle one message, or wait a little for one."""
        patience = self._patience_ms
        if until < inf or self._flush_at < inf:
            now = time.monotonic()
            if self._faulty and now >= self._flush_at:
                self._flush_at = self._faulty.flush(now)
            patience = max(0, ceil(min(patience, 1000 * (min(until, self._flush_at) - now))))
        self._deliver(*self._links.receive(1, patience)[0])

    def drain(self) -> None:
        """Handle all that has come, without waiting."""
        for _ in range(_BURST):
            data, sender = self._links.receive(1, 0)[0]
            self._deliver(data, sender)
            if not data:
                return

    def _deliver(self, data: bytes, sender: int | None) -> None:
        if not data:
            self._interrupted()
            return
        agent = self._agent
        try:
            agent.receive(data, sender)
        except ProtocolError as error:
            self.counts["rejected"] += 1
            self.trouble = f"rejected a message: {error}."
            if self._trace:
                entry = TraceEntry(agent.rounds.round, sender, agent.spec.index, "", len(data), "rejected", "")
                self._journal.add_trace(entry)
        if agent.outbox:
            self.send_outbox()

    def gather(self) -> None:
        """Wait for this round's messages, and ask again for late ones, or give them up at the deadline."""
        rounds = self._agent.rounds
        timed = self._needs_timers or bool(self._agent.strangers)
        self.blocked = True
        began = time.monotonic()
        while rounds.missing and not timed:
            # Read first and decode after, so that each of a round's wake-ups touches little memory.
            for arrival in rounds.accept_ordinary(self._links.receive(len(rounds.missing), self._patience_ms)):
                self._deliver(*arrival)
                timed = timed or not arrival[0] or time.monotonic() > began + self._patience
        if timed and self._agent.waiting_for:
            self._gather_late(began)
        self.blocked = False

    def _gather_late(self, began: float) -> None:
        if self._agent.strangers:
            self._await_greetings(began)
        elif self._agent.rounds.reliable:
            self._await_every_message(began)
        else:
            self._await_deadline(began)

    def _await_greetings(self, began: float) -> None:
        has_asked = self._ask_until(lambda: not self._agent.strangers, began, self._usual_pause())
        if not has_asked:  # otherwise a neighbour has started late, which says nothing about the pace
            self._note_pace(began)

    def _await_every_message(self, began: float) -> None:
        pause = _FIRST_NUDGE_WITH_LOSS + 2 * self._lateness if self._expects_loss else self._usual_pause()
        self._ask_until(lambda: not self._agent.rounds.missing, began, pause)
        self._note_pace(began)

    def _await_deadline(self, began: float) -> None:
        rounds = self._agent.rounds
        deadline = began + self._agent.spec.options.deadline + self._lateness
        while rounds.missing:
            if time.monotonic() >= deadline:
                self.counts["late"] += len(rounds.missing)
                rounds.time_out()
                return
            self.serve(deadline)

    def _usual_pause(self) -> float:
        """A request and its answer may each be delayed."""
        return max(self._patience, _TIMES_THE_PACE * self._longest_wait) + 2 * self._lateness

    def _ask_until(self, is_complete: Callable[[], bool], began: float, pause: float) -> bool:
        """Returns whether it had to ask."""
        due = began + pause
        has_asked = False
        while not is_complete():
            now = time.monotonic()
            if now >= due:
                self._agent.nudge(but_not=self._moving(now))
                self.send_outbox()
                has_asked = True
                pause = min(_BACKOFF * pause, max(pause, self._longest_pause))
                due = now + pause
            self._still_waiting()
            self.serve(due)
        return has_asked

    def _moving(self, now: float) -> set[int]:
        """Returns the neighbours from which a long message is coming. What is missing may be that, or lie behind it."""
        return {sender for sender, moved_at in self._links.moved_at.items() if now - moved_at < self._patience}

    def _note_pace(self, began: float) -> None:
        """Slow rounds are this network's pace, and no reason to ask again. An old wait fades by half each time."""
        longest = max(time.monotonic() - began, self._longest_wait / 2)
        self._longest_wait = min(longest, _LONGEST_PACE * self._agent.spec.options.timeout)
