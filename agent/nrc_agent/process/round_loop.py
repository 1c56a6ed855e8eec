"""Plays an agent's rounds over its sockets, with checkpoints, the log, and the coordinator's orders."""

import os
import signal
import time
from math import inf
from typing import NoReturn

from msgspec.structs import replace

from nrc_agent.arrays import Array
from nrc_agent.errors import InputError
from nrc_agent.process.console import Console
from nrc_agent.process.exchange import Exchange
from nrc_agent.process.links import Links
from nrc_agent.process.recovery import Recovery
from nrc_agent.process.uplink import Uplink
from nrc_agent.process.wiring import why_unreachable
from nrc_agent.rounds.agent import Agent
from nrc_protocol.control import Ending, Go, Peer, Peers, Regroup, Status

_REPORT_SECONDS = 0.05  # enough for a report to leave


class RoundLoop:
    def __init__(
        self, agent: Agent, links: Links, uplink: Uplink, recovery: Recovery, console: Console, trace: int
    ) -> None:
        self.agent, self._links, self._uplink, self._recovery = agent, links, uplink, recovery
        self._console, self._traced = console, bool(trace)
        self._exchange = Exchange(agent, links, uplink.journal, trace, self._obey)
        self._peers: dict[int, Peer] = {}
        self._joined = False
        dynamics = agent.spec.dynamics
        self._changes = {*dynamics.joins.values(), *dynamics.leaves.values()} if dynamics else set()
        self._confirmed = 0  # the last logged round, as its checkpoint knows it
        self._ending: Ending | None = None

    def restore(self) -> None:
        """Go on from this run's checkpoint, if there is one."""
        if saved := self._recovery.join(self.agent.rounds.run):
            self.agent.restore(saved.agent)
            self._exchange.counts.update(saved.counts)
            self._uplink.journal.restore(saved.journal)
            self._confirmed = saved.journal.written
        self._exchange.counts["crash"] = len(self._recovery.crashed)

    def run(self, go: Go) -> NoReturn:
        agent, solver = self.agent, self.agent.solver
        self._follow(go, self._confirmed)
        if agent.rounds.reliable or not agent.spec.dynamics:  # otherwise an out-neighbour may never come
            self._join()
        self._joined = True
        if agent.strangers:
            self._exchange.gather()
        began = time.monotonic()
        while not solver.verdict:
            self._run_round()
        row = [agent.bytes, solver.measure, *self._logged(solver.state.x).tolist()]
        self._ending = replace(solver.ending(), row=row, seconds=time.monotonic() - began)
        self._uplink.hurry()
        while True:  # the watchdog ends the process
            self._exchange.linger()

    def _logged(self, x: Array) -> Array:
        """What the log gets."""
        return x

    def _run_round(self) -> None:
        agent, exchange, recovery, uplink = self.agent, self._exchange, self._recovery, self._uplink
        round_, faults, journal = agent.rounds.round, agent.spec.faults, uplink.journal
        crashes = round_ in faults.crash and round_ not in recovery.crashed
        if crashes or round_ == recovery.died_in:  # if it dies here for good, the log is whole
            self._report()
        recovery.note_round(round_)
        if faults.slow:
            exchange.counts["slow"] += 1
            exchange.idle(faults.slow)
        exchange.publish(agent.publish())
        if crashes:
            self._crash(round_)
        if round_ in self._changes:  # the coordinator starts or dismisses an agent then
            uplink.hurry()
        exchange.gather()
        agent.advance()
        logged = round_ % agent.spec.options.log_every == 0
        if logged and journal.add(round_, agent.bytes, agent.solver.measure, agent.solver.state.x):
            uplink.hurry()
        self._keep(round_)

    def _keep(self, round_: int) -> None:
        """An agent that leaves takes its messages with it, so no replay may need them."""
        agent, journal, recovery = self.agent, self._uplink.journal, self._recovery
        if agent.checkpoint_is_due or time.monotonic() > recovery.due_at or round_ + 1 in self._changes:
            recovery.save(agent.snapshot(), dict(self._exchange.counts), journal.snapshot())
        while journal.full or self._uplink.halted:  # a slow log slows the run, rather than losing states
            self._report()

    def _report(self) -> None:
        self._uplink.hurry()
        self._exchange.idle(_REPORT_SECONDS)

    def _join(self) -> None:
        """Wait until every out-neighbour listens. If one is late, learn why, for the coordinator to report."""
        links, exchange = self._links, self._exchange
        overdue, exchange.blocked = time.monotonic() + self.agent.spec.options.timeout / 2, True
        while links.joining:
            exchange.serve()
            if time.monotonic() > overdue and links.joining:
                address, overdue = links.addresses[min(links.joining)], inf
                exchange.trouble = f"cannot reach {address}. {why_unreachable(address)}"
        exchange.blocked = False

    def _crash(self, round_: int) -> None:
        self._recovery.note_crash(round_)
        if self._traced:
            self._uplink.hurry()
            time.sleep(_REPORT_SECONDS)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def _obey(self) -> None:
        """Follow the coordinator's orders, and send peers that have (re)joined what they may lack."""
        while not self._uplink.orders.empty():
            self._follow(*self._uplink.orders.get())
        for receiver in self._links.newly_joined():
            self.agent.greet(receiver)
            self.agent.replay(receiver, self._peers[receiver].round)
        self._exchange.send_outbox()

    def _follow(self, order: Go | Peers | Regroup, confirmed: int) -> None:
        if isinstance(order, Regroup):
            self.agent.regroup(order)
            for agent in order.dead:
                self._links.drop(agent)
            return
        if isinstance(order, Go):
            if order.run != self.agent.rounds.run:
                self._console.leave(3, "the coordinator has begun another run. Start this agent again.", restart=True)
            if order.logged < confirmed:
                raise InputError(
                    f"the log ends at round {order.logged}, but had reached {confirmed}. "
                    "Restore it, or recompute the run with `nrc resume --from-start`."
                )
            self._uplink.journal.confirm(order.logged)
            self._uplink.journal.rewind()
            if order.regroup:
                self._follow(order.regroup, confirmed)
        for peer in order.peers:
            known = self._peers.get(peer.agent)
            if peer.agent in self.agent.spec.out_neighbours and not (known and known.incarnation == peer.incarnation):
                self._peers[peer.agent] = peer
                self._links.connect(peer.agent, peer.address)

    def status(self) -> Status:
        """Called from the uplink's thread."""
        agent, exchange, ending = self.agent, self._exchange, self._ending
        joining = None if self._joined else self._links.joining
        return Status(
            round=0 if agent.strangers or joining else agent.solver.node.round,
            waiting=list(joining or agent.waiting_for) if exchange.blocked and not ending else [],
            counts=dict(exchange.counts),
            trouble=exchange.trouble,
            end=ending,
            dead=len(agent.dead),
        )
