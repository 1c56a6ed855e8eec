"""The coordinator's loop. It starts the rounds, and from then on only listens and logs.

Each turn of the loop does two things. It *listens*: a `Ready` admits an agent, a `Report` goes to the collector, and a
`Failure` ends the run. Then it *watches*: it restarts an agent that has died, follows the schedule of those who join or
leave, and checks that the rounds still move.

Any order may be lost. So an agent repeats itself until it has its answer, and the supervisor answers each message from
what it knows now, with no memory of what it has sent.
"""

import time
from collections.abc import Sequence

from nrc.common.interrupts import Interrupts
from nrc.core.collecting.activity import activities
from nrc.core.collecting.collector import Collector, RoundCollector
from nrc.core.collecting.duplicates import Duplicates
from nrc.core.collecting.health import AgentDied, check_progress, round_of, silent_link
from nrc.core.collecting.hub import Hub
from nrc.core.collecting.link_watch import LinkWatch
from nrc.core.collecting.membership import Membership
from nrc.core.collecting.roster import Roster
from nrc.core.collecting.step_collector import StepCollector
from nrc.core.log.events import Event
from nrc.core.log.held import Held
from nrc.core.log.outcome import Outcome, disk_trouble
from nrc.core.log.runlog import RunLog
from nrc.core.restarter import Restarter
from nrc_agent.common.errors import AgentError, InputError, listing
from nrc_protocol.control import Again, Exit, Failure, Go, Halt, Logged, Order, Peers, Ready, Report, Wait, Who
from nrc_protocol.fronts import Front
from nrc_scenarios.fronts import plan_fronts

_TICK = 0.02  # The loop waits this many seconds for a message, and so notices a death at least as soon.
_CHECK_SECONDS = 0.25  # The checks of progress look at every agent, so they run only this often.
_HALT_SECONDS = 1.0  # A live agent answers an order well within this time.
_HALTED_A_SECOND = 500  # Their last reports take time too, so the wait grows by a second for this many agents.
_HELD_UP_SECONDS = 4 * _CHECK_SECONDS  # After so long between two checks, the silence was the coordinator's own.
_LEFT = Exit(0, "it has left the run, as scheduled.")


def _when(round_: int) -> str:
    return f"in round {round_}" if round_ else "before round 1"


class Supervisor:
    """Without a `restarter` the agents are started, and restarted, by their own sites."""

    def __init__(
        self,
        roster: Roster,
        hub: Hub,
        log: RunLog,
        restarter: Restarter | None,
    ) -> None:
        self._roster = roster
        self._hub = hub
        self._log = log
        self._restarter = restarter
        self._members = roster.members
        self._everyone = range(len(roster.members))
        self._options = roster.brief.options
        self._began = self._checked_at = time.monotonic()
        self._collector: Collector | None = None  # from round 1 on
        self._fronts: Sequence[Front | None] = [None] * len(roster.members)
        self._duplicates = Duplicates()
        self._membership = Membership(roster, log)
        self._link_watch = LinkWatch(roster)
        self._crashed_in: dict[int, int] = {}
        self._restarts = [0] * len(roster.members)  # that have been told of
        self._written_pids: list[int | None] = []

    def run(self, interrupts: Interrupts) -> Outcome:
        """Returns once the run is over. It raises InputError for a problem that the agents find in their input."""
        problem: Exception | None = None
        try:
            while not interrupts.caught and not (self._collector and self._collector.complete):
                self._listen(strict=True)
                self._watch()
        except (AgentError, InputError, OSError) as error:
            problem = error
        collector = self._collector
        finished = not problem and collector is not None and collector.complete
        # A coordinator that is merely being restarted leaves the agents running.
        if collector and not finished and (self._restarter or not interrupts.terminated):
            self._halt()
        if isinstance(problem, InputError):
            raise problem
        outcome = Outcome(
            [member.pid for member in self._members], self._roster.counts(), interrupted=not finished and not problem
        )
        if problem:
            outcome.failure = self._describe(problem)
        elif finished and collector:
            outcome.endings = [ending for _, ending in sorted(collector.endings.items())]
            self._membership.close(collector)
        return outcome

    def _describe(self, problem: Exception) -> str:
        if isinstance(problem, OSError):
            return disk_trouble(problem, self._log.folder)
        if not isinstance(problem, AgentDied):
            return str(problem)
        agent = problem.agent
        round_ = self._restarter.launcher.round_of(agent) if self._restarter else round_of(agent, self._members)
        return f"{self._members[agent].title} {problem.verb} {_when(round_)}: {problem.rest}"

    def dismiss(self, code: int, text: str) -> None:
        """Tells the agents on other machines to exit, and tells them again if they go on talking."""
        for agent in self._everyone:
            self._tell(agent, Exit(code, text))
        deadline = time.monotonic() + (3 if self._roster.absent else 0.5) * _HALT_SECONDS
        while time.monotonic() < deadline:
            for agent, _ in self._hub.receive(_TICK):
                self._hub.send(agent, Exit(code, text))

    def _halt(self) -> None:
        """Collects the states that the agents still hold, when a run ends early."""
        for agent in self._everyone:
            self._tell(agent, Halt())
        deadline = time.monotonic() + _HALT_SECONDS + len(self._members) / _HALTED_A_SECOND
        try:
            while time.monotonic() < deadline and not all(
                member.halted or member.out or not member.incarnation for member in self._members
            ):
                self._listen(strict=False)
        except OSError:
            return  # the disk is full, and the agents' checkpoints have those states

    def _listen(self, strict: bool) -> None:
        """Handles the messages that have come. Unless it is `strict`, it takes only reports, and raises nothing."""
        for agent, body in self._hub.receive(_TICK):
            member = self._members[agent]
            if agent in self._roster.departed:
                died = agent in self._log.dead
                self._hub.send(agent, Exit(3, "the run has gone on without it.") if died else _LEFT, body.incarnation)
                continue
            if (
                not self._restarter
                and member.incarnation not in (b"", body.incarnation)
                and not self._is_heir(agent, body.incarnation)
            ):
                continue
            member.heard_at = time.monotonic()
            if isinstance(body, Report):
                self._on_report(agent, body)
            elif isinstance(body, Ready) and strict:
                self._on_ready(agent, body)
            elif isinstance(body, Failure) and strict:
                if body.input:
                    raise InputError(f"{member.title}: {body.text}")
                raise AgentError(f"{member.title} failed {_when(body.round)}: {body.text}")
        self._note_long_messages()
        if self._collector:
            self._collector.flush()

    def _note_long_messages(self) -> None:
        """An agent's reports wait behind a long message, so the bytes of that are its signs of life and of progress."""
        for agent, incarnation in self._hub.take_moving():
            member = self._members[agent]
            if not member.incarnation and not self._collector:
                self._began = time.monotonic()
            elif incarnation == member.incarnation:
                member.heard_at = time.monotonic()
                if not member.ended:
                    member.moved_at = member.heard_at

    def _tell(self, agent: int, order: Order) -> None:
        self._hub.send(agent, order, self._members[agent].incarnation)

    def _is_heir(self, agent: int, incarnation: bytes) -> bool:
        """Returns whether a new process may take that agent's place, which it may once the old one is silent."""
        member = self._members[agent]
        verdict = self._duplicates.judge(member, incarnation, time.monotonic())
        if verdict == "second":
            text = (
                f"another process is running as this agent, at {member.address}. Stop that one first, or leave it be."
            )
            self._hub.send(agent, Exit(2, text), incarnation)
        elif verdict == "undecided":
            self._tell(agent, Who())
        return verdict == "heir"

    def _on_report(self, agent: int, report: Report) -> None:
        if report.incarnation != self._members[agent].incarnation or not self._collector:
            self._hub.send(agent, Who(), report.incarnation)
            return
        self._roster.update(agent, report)
        if not self._collector.add(agent, report):
            self._tell(agent, Again())
        self._tell(agent, Logged(self._collector.confirmed(agent)))
        if (regroup := self._membership.regroup_for(agent)) and report.view < regroup.view:
            self._tell(agent, regroup)
        if report.trace:
            self._log.logs.trace(report.trace)

    def _on_ready(self, agent: int, ready: Ready) -> None:
        roster = self._roster
        log = self._log
        member = self._members[agent]
        roster.check_scenario(agent, ready)
        reborn = ready.incarnation != member.incarnation
        if reborn:
            if member.incarnation and self._collector and not self._restarter and not member.out:
                try:
                    roster.note_death(agent, None)
                except AgentDied as death:
                    self._on_death(death)
                    return
            self._tell_of_crash(agent)
            roster.admit(agent, ready, log.run)
            if member.restarts and self._collector:
                text = f"{member.title} is back, from its checkpoint of round {member.round}"
                log.note_event(Event(self._crashed_in.get(agent, 0), "restart", text))
        if agent in roster.late:
            self._tell(agent, Wait([f"round {roster.brief.first_round(agent)}"]))
            return
        log.check_marks(agent, roster.marks(agent, log.run), has_checkpoint=ready.run == log.run)
        if self._collector:
            self._welcome(agent, ready, reborn)
        elif not roster.absent:
            self._start_rounds()
        elif not self._restarter:
            self._tell(agent, Wait(roster.missing()))

    def _welcome(self, agent: int, ready: Ready, is_new: bool) -> None:
        """Brings an agent into a run that is going, after a restart or because it joins late."""
        roster = self._roster
        log = self._log
        if not log.keys.data[agent]:
            warnings = []
            if not roster.brief.schema:
                warnings = roster.brief.family.check_latecomer(self._members[agent].title, ready.schema, log.schema)
            log.note_arrival(agent, roster.marks(agent, log.run), warnings)
        self._go(agent)
        if is_new:
            for source in roster.graph.in_neighbours[agent]:
                self._tell(source, Peers([roster.peer(agent)]))

    def _on_death(self, death: AgentDied) -> None:
        """Goes on without an agent that has died for good, or raises its death if the run cannot."""
        collector = self._collector
        if not (collector and self._roster.brief.dropouts):
            raise death
        if death.agent in collector.endings or death.agent in collector.gone:
            self._members[death.agent].out = True
            return
        self._membership.go_on_without(death, collector, self._describe(death).partition(". ")[0].rstrip("."))
        title = self._members[death.agent].title
        self._log.note_event(Event(collector.gone[death.agent] + 1, "death", f"{title} has died for good"))
        if self._restarter:
            self._restarter.end(death.agent)
        self._send_new_tree()

    def _check_links(self, now: float) -> None:
        """An asynchronous run goes on without a dead link. In any other, each round would wait for it."""
        for sender, receiver in self._link_watch.dead(now):
            if not self._log.brief.asynchronous:
                raise silent_link(self._members[sender], self._members[receiver], self._options.timeout)
            link = (min(sender, receiver), max(sender, receiver))
            if link not in self._log.keys.dead_links:
                self._membership.route_around(link, lambda known: self._link_watch.is_silent(known, now))
                self._send_new_tree()

    def _send_new_tree(self) -> None:
        for agent in self._everyone:
            if regroup := self._membership.regroup_for(agent):
                self._tell(agent, regroup)

    def _follow_schedule(self, collector: Collector) -> None:
        for agent in self._membership.joining():
            member = self._members[agent]
            member.heard_at = member.moved_at = time.monotonic()
            if self._restarter:
                self._restarter.launcher.start(agent)
            elif member.ready:
                self._welcome(agent, member.ready, is_new=True)
        for agent in self._membership.leaving(collector):
            self._tell(agent, _LEFT)
        if collector.endings and all(member.ended or member.out for member in self._members):
            for agent in self._roster.late:  # the run has ended before their rounds
                collector.drop(agent)
            collector.flush()

    def _start_rounds(self) -> None:
        """Fixes the variables that all agents share, opens the log, and tells each agent to go."""
        log = self._log
        schema = log.as_begun(self._roster.agree(log.earlier_schema))
        if log.keys.holds_parts and (routes := log.brief.routes):
            self._fronts = plan_fronts(
                [member.ready.schema for member in self._members if member.ready], schema, routes
            )
        log.begin(
            schema,
            [self._roster.marks(agent, log.run) for agent in self._everyone],
            max(member.round for member in self._members),
            Held.of(self._fronts, len(schema.variables)),
        )
        self._write_pids()
        self._collector = (StepCollector if log.brief.asynchronous else RoundCollector)(log)
        for agent, member in enumerate(self._members):
            member.heard_at = member.moved_at = time.monotonic()
            if not member.out:
                self._go(agent)

    def _go(self, agent: int) -> None:
        assert self._collector
        log = self._log
        there = (other for other in self._roster.graph.out_neighbours[agent] if not self._members[other].out)
        peers = [self._roster.peer(other) for other in there if self._members[other].ready]
        logged = self._collector.confirmed(agent)
        regroup = self._membership.regroup_for(agent)
        front = self._fronts[agent]
        self._tell(agent, Go(log.run, log.schema, peers, logged, log.keys.rules_from, regroup, log.clock, front))

    def _tell_of_crash(self, agent: int) -> None:
        member = self._members[agent]
        if member.restarts > self._restarts[agent]:
            self._restarts[agent] = member.restarts
            self._crashed_in[agent] = member.round if self._restarter else round_of(agent, self._members)
            self._log.note_event(Event(self._crashed_in[agent], "crash", f"{member.title} has crashed"))

    def _show(self) -> None:
        for agent in self._everyone:
            self._tell_of_crash(agent)
        doing = activities(self._roster)
        self._log.observer.active(doing)
        if self._collector:
            self._log.reach(max(member.round for member in self._members))
            late = (
                member
                for member, one in zip(self._members, doing, strict=True)
                if one.doing in ("awaited", "restarting")
            )
            self._log.observer.waiting(listing([member.title for member in late], 4))

    def _write_pids(self) -> None:
        if (pids := self._roster.pids) != self._written_pids:
            self._log.write_pids(pids)
            self._written_pids = pids

    def _watch(self) -> None:
        """Does all that is due to the passing of time, and to no message."""
        if self._restarter:
            self._restarter.tend(self._on_death)
        if self._collector:
            if self._roster.brief.schedule:
                self._follow_schedule(self._collector)
            self._write_pids()
        now = time.monotonic()
        if now - self._checked_at < _CHECK_SECONDS:
            return
        pause = now - self._checked_at
        self._checked_at = now
        self._show()
        if pause > _HELD_UP_SECONDS:
            for member in self._members:
                member.heard_at = min(now, member.heard_at + pause)
                member.moved_at = min(now, member.moved_at + pause)
                member.beat_at = min(now, member.beat_at + pause)
        if self._collector:
            try:
                check_progress(
                    self._members, now, self._options, self._log.brief.reliable, not self._log.brief.asynchronous
                )
                self._check_links(now)
            except AgentDied as death:
                self._on_death(death)
        elif now - self._began < self._options.start_timeout:
            self._log.observer.waiting(listing(self._roster.missing()))
        else:
            raise AgentError(
                f"{listing(self._roster.missing())} did not report to {self._hub.address} within "
                f"{self._options.start_timeout:g} s. {self._hub.refusals()}"
                "Start every agent and check its log, or raise run.start_timeout."
            )
