"""The coordinator's loop. It starts the rounds, and from then on only listens, logs and restarts."""

import hashlib
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence

from nrc.cluster.brief import Brief
from nrc.cluster.collector import Collector
from nrc.cluster.health import AgentDied, Member, check_progress, record_death, round_of
from nrc.cluster.hub import Hub
from nrc.cluster.interrupts import Interrupts
from nrc.cluster.launcher import Launcher
from nrc.runlog import Outcome, RunLog, disk_trouble
from nrc_agent.data.dataset import agree
from nrc_agent.errors import AgentError, InputError, listing
from nrc_agent.process.wiring import is_loopback
from nrc_protocol.control import Body
from nrc_scenarios.graphs.graph import Graph

_TICK = 0.02
_CHECK_SECONDS = 0.25
_HALT_SECONDS = 1.0


class Supervisor:
    """Without a `launcher` the agents are started, and restarted, by their own sites."""

    def __init__(
        self,
        brief: Brief,
        hub: Hub,
        log: RunLog,
        launcher: Launcher | None,
        waiting: Callable[[str], None] = lambda _: None,
        addresses: Sequence[str] = (),
    ) -> None:
        self._brief, self._hub, self._log, self._launcher, self._announce_wait = brief, hub, log, launcher, waiting
        self._graph = Graph(brief.names, [(a, b) for a, b in brief.links], brief.directed)
        self._began = self._checked_at = now = time.monotonic()
        self._members = [Member(name, now, now) for name in brief.names]
        for member, address in zip(self._members, addresses, strict=False):
            member.address = address
        self._absent = set(range(len(brief.names)))
        self._collector: Collector | None = None
        self._pids_changed = False
        self._crashes = Counter(str(name) for name, _ in brief.scenario["faults"].get("crash", ()))

    def run(self, interrupts: Interrupts) -> Outcome:
        """Raises InputError for a problem that the agents find in their input."""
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
        if collector and not finished and (self._launcher or not interrupts.terminated):
            self._halt()
        if isinstance(problem, InputError):
            raise problem
        outcome = Outcome(
            pids=[member.pid for member in self._members],
            counts=sum((Counter(member.counts) for member in self._members), Counter()),
            interrupted=not finished and not problem,
        )
        outcome.counts["restarts"] = sum(member.restarts for member in self._members)
        if isinstance(problem, OSError):
            outcome.failure = disk_trouble(problem, self._log.folder)
        elif problem:
            outcome.failure = self._describe(problem)
        elif finished and collector:
            outcome.endings = [collector.endings[agent] for agent in range(len(self._members))]
        return outcome

    def _describe(self, problem: Exception) -> str:
        if not isinstance(problem, AgentDied):
            return str(problem)
        agent = problem.agent
        round_ = self._launcher.round_of(agent) if self._launcher else round_of(agent, self._members)
        when = f"in round {round_}" if round_ else "before round 1"
        return f"{self._members[agent].title} {problem.verb} {when}: {problem.rest}"

    def dismiss(self, code: int, text: str) -> None:
        """Tell agents on other machines to exit, and again if they go on talking."""
        for agent in range(len(self._members)):
            self._hub.send(agent, "exit", code=code, text=text)
        deadline = time.monotonic() + (3 if self._absent else 0.5) * _HALT_SECONDS
        while time.monotonic() < deadline:
            for _, agent, _ in self._hub.receive(_TICK):
                self._hub.send(agent, "exit", code=code, text=text)

    def _halt(self) -> None:
        """Collect the states that the agents still hold."""
        for agent in range(len(self._members)):
            self._hub.send(agent, "halt")
        deadline = time.monotonic() + _HALT_SECONDS + len(self._members) / 500
        try:
            while time.monotonic() < deadline and not all(member.halted or not member.life for member in self._members):
                self._listen(strict=False)
        except OSError:
            return  # the disk is full, and the agents' checkpoints have those states

    def _listen(self, strict: bool) -> None:
        for kind, agent, body in self._hub.receive(_TICK):
            member = self._members[agent]
            member.heard_at = time.monotonic()
            if kind == "report":
                self._on_report(agent, body)
            elif kind == "ready" and strict:
                self._on_ready(agent, body)
            elif kind == "error" and strict:
                if body["input"]:
                    raise InputError(f"{member.title}: {body['text']}")
                when = f"in round {body['round']}" if body["round"] else "before round 1"
                raise AgentError(f"{member.title} failed {when}: {body['text']}")
        if self._collector and len(block := self._collector.take()):
            self._log.write(block)

    def _on_report(self, agent: int, body: Body) -> None:
        member, collector = self._members[agent], self._collector
        if body["life"] != member.life or not collector:
            self._hub.send(agent, "who")
            return
        if body["round"] >= 0:
            if body["round"] != member.round or (member.waiting and not set(body["waiting"]) & set(member.waiting)):
                member.moved_at = member.heard_at
            member.round, member.counts = body["round"], body["counts"]
        member.waiting = [source for source in body["waiting"] if source in range(len(self._members))]
        member.halted, member.trouble, member.ended = body["halted"], body["trouble"], bool(body["end"])
        if not collector.add(agent, body["after"], body["rows"], body["end"]):
            self._hub.send(agent, "again")
        self._hub.send(agent, "logged", round=self._log.last_round)
        if body["trace"]:
            self._log.trace(body["trace"])

    def _on_ready(self, agent: int, body: Body) -> None:
        member = self._members[agent]
        if body["scenario"] != self._brief.fingerprint:
            raise InputError(
                f"{member.title} at {body['address']} has another scenario than the coordinator. "
                "Give every site its bundle from one and the same `nrc deploy`."
            )
        reborn = body["life"] != member.life
        if reborn:
            if member.life and self._collector and not self._launcher:
                record_death(agent, self._members, None, self._brief.run["restarts"], self._crashes[member.name])
            member.life, member.ready, member.address, member.pid = body["life"], body, body["address"], body["pid"]
            member.round, member.waiting = body["round"] if body["run"] == self._log.run else 0, []
            member.ended, member.moved_at, self._pids_changed = False, member.heard_at, True
            self._absent.discard(agent)
        if self._collector:
            self._check_data(agent)
            self._go(agent)
            for source in self._graph.sources[agent] if reborn else ():
                self._hub.send(source, "peers", peers=[self._peer(agent)])
        elif not self._absent:
            self._start_rounds()
        elif not self._launcher:
            self._hub.send(agent, "wait", missing=self._missing())

    def _missing(self) -> list[str]:
        absent = [self._members[agent] for agent, _ in zip(self._absent, range(9), strict=False)]
        return [member.title + f" at {member.address}" * bool(member.address) for member in absent]

    def _data_mark(self, agent: int) -> str:
        return hashlib.sha256(self._log.run + self._members[agent].ready["data"].encode()).hexdigest()[:16]

    def _check_data(self, agent: int) -> None:
        if self._log.data_marks and self._log.data_marks[agent] != self._data_mark(agent):
            raise InputError(
                f"the data of {self._members[agent].title} have changed since the run in {self._log.folder} began. "
                "Put them back, or start a new run."
            )

    def _start_rounds(self) -> None:
        brief, members, everyone = self._brief, self._members, range(len(self._members))
        for agent in everyone:
            self._check_data(agent)
        near = [member for member in members if is_loopback(member.address)]
        if near and len(near) < len(members):
            raise InputError(
                f"{near[0].title} advertises the loopback address {near[0].address}, which agents on other machines "
                "cannot reach. Give it an address that they can, with --advertise."
            )
        schemas = {member.title: member.ready["schema"] for member in members}
        self._schema = brief.schema or agree(schemas, brief.scenario["cost"].get("positive"))
        self._log.begin(self._schema, [self._data_mark(agent) for agent in everyone])
        self._write_pids()
        self._collector = Collector(
            len(members), len(self._schema["variables"]), brief.run["log_every"], self._log.last_round
        )
        for agent, member in enumerate(members):
            member.heard_at = member.moved_at = time.monotonic()
            self._go(agent)

    def _peer(self, agent: int) -> list[object]:
        member = self._members[agent]
        return [agent, member.address, member.life, member.round]

    def _go(self, agent: int) -> None:
        peers = [self._peer(other) for other in self._graph.targets[agent]]
        self._hub.send(agent, "go", run=self._log.run, schema=self._schema, peers=peers, logged=self._log.last_round)

    def _write_pids(self) -> None:
        self._log.write_pids([member.pid for member in self._members])
        self._pids_changed = False

    def _watch(self) -> None:
        now, options = time.monotonic(), self._brief.run
        if self._launcher:
            self._tend(self._launcher, now)
        if self._collector and self._pids_changed:
            self._write_pids()
        if now - self._checked_at < _CHECK_SECONDS:
            return
        pause, self._checked_at = now - self._checked_at, now
        for member in self._members if pause > 4 * _CHECK_SECONDS else ():  # the coordinator itself was held up
            member.heard_at, member.moved_at = min(now, member.heard_at + pause), min(now, member.moved_at + pause)
        if self._collector:
            check_progress(self._members, now, options, self._brief.lossy)
        elif now - self._began < options["start_timeout"]:
            self._announce_wait(listing(self._missing()))
        else:
            doorman = self._hub.doorman
            raise AgentError(
                f"{listing(self._missing())} did not report to {self._hub.address} within "
                f"{options['start_timeout']:g} s. "
                + (
                    f"A key from {doorman.refused} was refused: use bundles from one `nrc deploy`. "
                    if doorman and doorman.refused
                    else ""
                )
                + (f"A message was rejected: {self._hub.rejection}. " if self._hub.rejection else "")
                + "Start every agent and check its log, or raise run.start_timeout."
            )

    def _tend(self, launcher: Launcher, now: float) -> None:
        for agent, pid, code in launcher.events():
            member = self._members[agent]
            if not pid:
                raise AgentError(
                    f"{member.title} could not start: {os.strerror(code or 0)}. Use fewer agents, or raise `ulimit -u`."
                )
            if code is None:
                member.pid, member.heard_at, self._pids_changed = pid, now, True
                continue
            member.life, member.heard_at, member.waiting = b"", now, []
            self._absent.add(agent)
            member.round = launcher.round_of(agent)
            record_death(agent, self._members, code, self._brief.run["restarts"], self._crashes[member.name])
            launcher.start(agent)
        if launcher.broken:
            raise AgentError("the process that forks the agents has died. Resume the run.")
