"""The calls that a program's agents make together, round by round. All agents end each in the same round.

Users' programs have no coordinator and no hello. Their calls share one count of rounds, and `run` is the bundle's
`deployment`. A round's `bits` begin with its call: 0 to 3 for exchange, sum, minimize and solve. The rest is as this
module encodes it. Each round has a message on every link, but for the opening of a call that solves (`opening.py`), and
the passes of `tree` and `interior-point` (`timetable.py`).

Kind 3 is a *notice*, whose `bits` are the map `{incarnation, knows, published, received, is_waiting, ended, failure,
pieces}`. An agent sends one at least every 2 s. It heeds a neighbour once that one `knows` its own incarnation, passes
a `failure` on to all, and after it has `ended` stays until each neighbour has `received` its last round.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.programs.opening import Clock
from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.rounds.solver import Solver
from nrc_agent.spec import Spec
from nrc_protocol.control import Ending
from nrc_protocol.messages import ROUND, Message, Post
from nrc_protocol.values import Values

Heard = Sequence[Message | None]  # by neighbour
_decode_entries = msgspec.msgpack.Decoder(dict[int, bytes]).decode


class Call(ABC):
    @property
    @abstractmethod
    def is_done(self) -> bool: ...

    @property
    def senders(self) -> Collection[int] | None:
        """After `outgoing`, these are the neighbours that send in this round. None stands for all.

        Where it is not None, the post names every neighbour.
        """
        return None

    def pass_over_idle_rounds(self) -> int:
        """Skips the coming rounds in which the agent has nothing to do, and returns their number."""
        return 0

    @abstractmethod
    def outgoing(self) -> Post:
        """Each message must be a new object."""

    @abstractmethod
    def advance(self, heard: Heard) -> None: ...


def message_of(values: Values, bits: bytes = b"") -> Message:
    return Message(b"", ROUND, 0, 0, values, bits, None)


def empty_message(bits: bytes = b"") -> Message:
    return message_of(NOTHING, bits)


class NeighbourExchange(Call):
    """One round. A neighbour that has no entry in `special` gets `common`."""

    def __init__(self, common: Values, special: Mapping[int, Values]) -> None:
        self._post = Post(message_of(common), {receiver: message_of(values) for receiver, values in special.items()})
        self.heard: Heard = ()
        self._is_done = False

    @property
    def is_done(self) -> bool:
        return self._is_done

    def outgoing(self) -> Post:
        return self._post

    def advance(self, heard: Heard) -> None:
        self.heard = heard
        self._is_done = True


class Flood:
    """Each agent's entry crosses each link once, and has reached all agents within the graph's diameter."""

    def __init__(self) -> None:
        self.entries: dict[int, bytes] = {}  # by agent
        self._fresh: dict[int, bytes] = {}

    def add(self, entries: Mapping[int, bytes]) -> None:
        fresh = {agent: entry for agent, entry in entries.items() if agent not in self.entries}
        self.entries |= fresh
        self._fresh |= fresh

    def in_order(self) -> list[bytes]:
        return [entry for _, entry in sorted(self.entries.items())]

    def news(self) -> bytes:
        fresh = self._fresh
        self._fresh = {}
        return msgspec.msgpack.encode(fresh) if fresh else b""

    def hear(self, heard: Heard) -> None:
        for message in filter(None, heard):
            if message.bits:
                self.add(_decode_entries(message.bits))


class AllGather(Call):
    """Every agent gets every agent's entry."""

    def __init__(self, spec: Spec, entry: bytes) -> None:
        self._rounds_left = spec.facts.diameter
        self._flood = Flood()
        self._flood.add({spec.index: entry})

    @property
    def is_done(self) -> bool:
        return not self._rounds_left

    @property
    def entries(self) -> list[bytes]:
        return self._flood.in_order()

    def outgoing(self) -> Post:
        return Post(empty_message(self._flood.news()), {})

    def advance(self, heard: Heard) -> None:
        self._rounds_left -= 1
        self._flood.hear(heard)


def told_ending(solver: Solver) -> bytes:
    """It leaves out the private variables and the dual values."""
    return msgspec.msgpack.encode(replace(solver.ending(), private=None, duals=None))


def read_endings(entries: Sequence[bytes]) -> list[Ending]:
    return [msgspec.msgpack.decode(entry, type=Ending) for entry in entries]


class _Round(Struct):
    """As much of an Ending as says when the call is over."""

    round: int


class SolverRounds(Call):
    """A whole run's Solver, after which the agents' endings are flooded, since no coordinator collects them.

    Some methods end in different rounds at different agents. All have all endings a diameter after the last of those.
    Only the root has a `clock`.
    """

    def __init__(self, solver: Solver, clock: Clock | None) -> None:
        self.solver = solver
        self._clock = clock
        self._flood = Flood()
        self._round = 0
        self._last_round: int | None = None

    @property
    def is_done(self) -> bool:
        return self._last_round is not None and self._round >= self._last_round

    @property
    def entries(self) -> list[bytes]:
        return self._flood.in_order()

    def outgoing(self) -> Post:
        solver = self.solver
        post = Post(solver.farewell() or empty_message(), {}) if solver.verdict else solver.outgoing()
        post = Post(post.common, {receiver: message or empty_message() for receiver, message in post.special.items()})
        if news := self._flood.news():
            for message in (post.common, *post.special.values()):
                message.bits = news  # type: ignore[union-attr]
        return post

    def advance(self, heard: Heard) -> None:
        solver = self.solver
        facts = solver.spec.facts
        self._round += 1
        self._flood.hear(heard)
        if not solver.verdict:
            solver.advance(heard)
            if self._clock and self._clock.has_run_out and not solver.verdict:
                solver.run_out_of_time()
            if solver.verdict:
                self._flood.add({solver.spec.index: told_ending(solver)})
        if self._last_round is None and len(self._flood.entries) == facts.agents:
            rounds = (msgspec.msgpack.decode(entry, type=_Round).round for entry in self._flood.entries.values())
            self._last_round = max(rounds) + facts.diameter
