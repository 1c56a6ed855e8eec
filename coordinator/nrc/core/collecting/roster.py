"""Who is in a run, and whether they may start together."""

import time
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from nrc.core.collecting.health import Member, record_death
from nrc.core.log.brief import Brief
from nrc.core.log.marks import Marks, marks_of
from nrc.core.log.record import RecoveryKeys
from nrc_agent.common.errors import InputError
from nrc_agent.process.wiring import is_loopback
from nrc_protocol.control import RULES, KeyedDigest, Peer, Ready, Report, Schema
from nrc_scenarios.graphs.graph import Graph


class Roster:
    """It holds a `Member` for each agent. `addresses` are where agents on other machines are expected."""

    def __init__(self, brief: Brief, keys: RecoveryKeys, addresses: Sequence[str] = ()) -> None:
        self.brief = brief
        self.graph = Graph(brief.names, brief.links, brief.directed)
        now = time.monotonic()
        self.members = [Member(name, now, now) for name in brief.names]
        for member, address in zip(self.members, addresses, strict=False):
            member.address = address
        self.departed = {departure.agent for departure in keys.departures}
        self.late = {  # those who are still to join
            agent
            for agent in range(len(brief.names))
            if brief.first_round(agent) > 1 and not (keys.data and keys.data[agent])
        } - self.departed
        self.absent = set(range(len(brief.names))) - self.late - self.departed  # those who should be ready, and are not
        for agent in self.late | self.departed:
            self.members[agent].out = True
        self._crashes = Counter(str(name) for name, _ in brief.scenario["faults"].get("crash", ()))

    @property
    def pids(self) -> list[int | None]:
        return [None if member.out else member.pid for member in self.members]

    def counts(self) -> Counter[str]:
        total = sum((Counter(member.counts) for member in self.members), Counter[str]())
        total["restarts"] = sum(member.restarts for member in self.members)
        return total

    def missing(self) -> list[str]:
        absent = [self.members[agent] for agent in islice(self.absent, 9)]
        return [member.title + (f" at {member.address}" if member.address else "") for member in absent]

    def peer(self, agent: int) -> Peer:
        member = self.members[agent]
        return Peer(agent, member.address, member.incarnation, member.round)

    def check_scenario(self, agent: int, ready: Ready) -> None:
        if ready.rules != RULES:
            raise InputError(
                f"{self.members[agent].title} at {ready.address} runs another release than the coordinator, "
                "and they stop by different rules. Install the same release at every site."
            )
        if ready.scenario != self.brief.fingerprint:
            raise InputError(
                f"{self.members[agent].title} at {ready.address} has another scenario than the coordinator. "
                "Give every site its bundle from one and the same `nrc deploy`."
            )

    def admit(self, agent: int, ready: Ready, run: bytes) -> None:
        """Takes a new process as that agent."""
        member = self.members[agent]
        member.incarnation = ready.incarnation
        member.ready = ready
        member.address = ready.address
        member.pid = ready.pid
        member.round = ready.round if ready.run == run else 0
        member.waiting = []
        member.ended = False
        member.moved_at = member.heard_at
        member.beats = 0
        self.absent.discard(agent)

    def update(self, agent: int, report: Report) -> None:
        member = self.members[agent]
        if report.round >= 0:
            if report.round != member.round or (member.waiting and not set(report.waiting) & set(member.waiting)):
                member.moved_at = member.heard_at
            if report.pieces != member.pieces:
                member.moved_at = member.heard_at
            member.pieces = report.pieces
            member.round = report.round
            member.counts = report.counts
            if report.beats != member.beats:
                member.beat_at = member.heard_at
            member.beats = report.beats
            member.heard = report.heard
        member.waiting = [source for source in report.waiting if source in range(len(self.members))]
        member.halted = report.halted
        member.trouble = report.trouble
        member.ended = bool(report.end)

    def note_death(self, agent: int, code: int | None) -> None:
        """Counts a death, and raises AgentDied if that agent should not be restarted again."""
        injected = self._crashes[self.members[agent].name]
        record_death(agent, self.members, code, self.brief.options.restarts, injected)

    def marks(self, agent: int, run: bytes) -> Marks:
        ready = self.members[agent].ready
        if not ready or agent in self.late:
            return Marks()
        return marks_of(run, KeyedDigest(ready.data, ready.key_id), ready.schema, ready.ledger)

    def agree(self, earlier: Schema | None) -> Schema:
        """Returns the variables of the run, once all agents have reported and can reach each other.

        `earlier` is the schema with which the run began. It stands if some of those who agreed on it are gone.
        """
        there = [member for member in self.members if not member.out]
        near = [member for member in there if is_loopback(member.address)]
        if near and len(near) < len(there):
            raise InputError(
                f"{near[0].title} advertises the loopback address {near[0].address}, which agents on other machines "
                "cannot reach. Give it an address that they can, with --advertise."
            )
        first = (member for agent, member in enumerate(self.members) if self.brief.first_round(agent) == 1)
        schemas = {member.title: member.ready.schema for member in first if member.ready}
        return self.brief.schema or earlier or self.brief.family.agreed_schema(schemas, self.brief.drops)
