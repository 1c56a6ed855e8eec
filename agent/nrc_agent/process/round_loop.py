"""Runs an agent's rounds over its sockets, with checkpoints, the log, and the coordinator's orders.

A round is: publish, gather the neighbours' messages, advance, log the estimate, and now and then save a checkpoint.
The coordinator is not on that path. Its orders come through the uplink's thread, and are followed whenever a wait
for a message is cut short.
"""

import os
import signal
import time
from math import inf
from typing import NoReturn

from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError
from nrc_agent.process.console import Console
from nrc_agent.process.exchange import Exchange
from nrc_agent.process.links import Links
from nrc_agent.process.recovery import Recovery
from nrc_agent.process.uplink import Uplink
from nrc_agent.process.wiring import why_unreachable
from nrc_agent.rounds.agent import Agent
from nrc_protocol.control import Ending, Go, Peer, Peers, Regroup, Status

_REPORT_SECONDS = 0.05  # This is long enough for a report to leave.


class RoundLoop:
    def __init__(
        self, agent: Agent, links: Links, uplink: Uplink, recovery: Recovery, console: Console, trace: int
    ) -> None:
        self.agent = agent
        self._links = links
        self._uplink = uplink
        self._recovery = recovery
        self._console = console
        self._is_traced = bool(trace)
        self._exchange = Exchange(agent, links, uplink.journal, trace, self._obey)
        self._peers: dict[int, Peer] = {}
        self._is_connected = False
        dynamics = agent.spec.dynamics
        # The rounds in which the coordinator starts or dismisses an agent, and so must hear of at once.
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
        agent = self.agent
        solver = agent.solver
        self._follow(go, self._confirmed)
        if agent.rounds.reliable or not agent.spec.dynamics:  # otherwise a neighbour may never come
            self._await_connections()
        self._is_connected = True
        if agent.strangers:
            self._exchange.gather()
        if agent.first_checkpoint_is_due:
            self._save()

        began = time.monotonic()
        while not solver.verdict:
            self.run_round()

        row = [agent.bytes, solver.measure, *self.logged_values().tolist()]
        ending = self._recovery.keep_private(solver.ending())
        ending = replace(ending, sent=agent.traffic.by_receiver(agent.spec.out_neighbours))
        self._ending = replace(ending, row=row, state=solver.logged_state(), seconds=time.monotonic() - began)
        self._uplink.hurry()
        while True:  # the watchdog ends the process
            self._exchange.linger()

    def logged_values(self) -> Array:
        """Returns what the log gets of the agent's present state."""
        x: Array = self.agent.solver.state.x
        return x

    def run_round(self) -> None:
        agent = self.agent
        exchange = self._exchange
        round_ = agent.rounds.round
        faults = agent.spec.faults
        crashes = faults.crash and self._is_to_crash(round_)
        if crashes or round_ == self._recovery.died_in:  # if it dies here for good, the log is whole
            self._report()
        self._recovery.note_round(round_)
        if faults.slow:
            self._slow_down()

        exchange.publish(agent.publish())
        if crashes:
            self._crash(round_)
        if round_ in self._changes:
            self._uplink.hurry()
        exchange.gather()
        agent.advance()

        if round_ % agent.spec.options.log_every == 0:
            self._log(round_, agent.solver.state.x, agent.solver.logged_state())
        self._save_and_keep_pace(round_)

    def _log(self, round_: int, values: Array, state: bytes) -> None:
        batch_is_ready = self._uplink.journal.add(round_, self.agent.bytes, self.agent.solver.measure, values, state)
        if batch_is_ready:
            self._uplink.hurry()

    def _save_and_keep_pace(self, round_: int) -> None:
        journal = self._uplink.journal
        # An agent that leaves takes its messages with it, so no replay may need them.
        is_before_change = round_ + 1 in self._changes
        if self.agent.checkpoint_is_due or is_before_change or time.monotonic() > self._recovery.due_at:
            self._save()
        while journal.full or self._uplink.halted:  # a slow log slows the run, rather than losing states
            self._report()

    def _save(self) -> None:
        self._recovery.save(self.agent.snapshot(), dict(self._exchange.counts), self._uplink.journal.snapshot())

    def _report(self) -> None:
        self._uplink.hurry()
        self._exchange.idle(_REPORT_SECONDS)

    def _await_connections(self) -> None:
        """Waits until every out-neighbour listens. If one is late, it finds out why, for the coordinator to report."""
        links = self._links
        exchange = self._exchange
        overdue_at = time.monotonic() + self.agent.spec.options.timeout / 2  # before the coordinator gives up
        exchange.blocked = True
        while links.joining:
            exchange.serve()
            if time.monotonic() > overdue_at and links.joining:
                address = links.addresses[min(links.joining)]
                exchange.trouble = f"cannot reach {address}. {why_unreachable(address)}"
                overdue_at = inf
        exchange.blocked = False

    # Injected faults.

    def _slow_down(self) -> None:
        self._exchange.counts["slow"] += 1
        self._exchange.idle(self.agent.spec.faults.slow)

    def _is_to_crash(self, round_: int) -> bool:
        return round_ in self.agent.spec.faults.crash and round_ not in self._recovery.crashed

    def _crash(self, round_: int) -> None:
        self._recovery.note_crash(round_)
        if self._is_traced:
            self._uplink.hurry()
            time.sleep(_REPORT_SECONDS)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    # The coordinator.

    def _obey(self) -> None:
        """Follows the coordinator's orders, and sends the peers that have joined or rejoined what they may lack."""
        while not self._uplink.orders.empty():
            self._follow(*self._uplink.orders.get())
        for receiver in self._links.newly_joined():
            self.agent.greet(receiver)
            self.agent.replay(receiver, self._peers[receiver].round)
        self._exchange.send_outbox()

    def _follow(self, order: Go | Peers | Regroup, confirmed: int) -> None:
        match order:
            case Go():
                self._go(order, confirmed)
            case Peers():
                self._connect(order.peers)
            case Regroup():
                self._regroup(order)

    def _go(self, order: Go, confirmed: int) -> None:
        """Follows the order to go, which comes at the start, and again from a coordinator that has been restarted."""
        if order.run != self.agent.rounds.run:
            self._console.leave(3, "the coordinator has begun another run. Start this agent again.", restart=True)
        if order.logged < confirmed:
            raise PublicInputError(
                f"the log ends at round {order.logged}, but had reached {confirmed}. "
                "Restore it, or recompute the run with `nrc resume --from-start`."
            )
        self._uplink.journal.confirm(order.logged)
        self._uplink.journal.rewind()
        if order.regroup:
            self._regroup(order.regroup)
        self._connect(order.peers)

    def _regroup(self, order: Regroup) -> None:
        self.agent.regroup(order)
        for agent in order.dead:
            self._links.drop(agent)

    def _connect(self, peers: list[Peer]) -> None:
        for peer in peers:
            known = self._peers.get(peer.agent)
            is_new = known is None or known.incarnation != peer.incarnation
            if is_new and peer.agent in self.agent.spec.out_neighbours:
                self._peers[peer.agent] = peer
                self._links.connect(peer.agent, peer.address)

    def status(self) -> Status:
        """Returns what the agent is doing. The uplink's thread calls it."""
        agent = self.agent
        exchange = self._exchange
        ending = self._ending
        pieces = self._links.pieces.copy()  # The agent's own thread may add to them meanwhile.
        unconnected = None if self._is_connected else self._links.joining
        return Status(
            round=0 if agent.strangers or unconnected else agent.solver.node.round,
            waiting=list(unconnected or agent.waiting_for) if exchange.blocked and not ending else [],
            counts=dict(exchange.counts),
            trouble=exchange.trouble,
            end=ending,
            view=agent.view,
            beats=agent.beats,
            heard=[] if agent.rounds.reliable else [count + pieces[other] for other, count in agent.heard.items()],
            pieces=pieces.total(),
        )
