"""A deterministic network in memory, of the same agents that run in processes."""

from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from nrc.api.notices import warn
from nrc.api.runs import Source
from nrc.core.log.brief import Brief
from nrc.core.log.outcome import Outcome
from nrc.jobs.advice import conclude
from nrc.simulation.engine import build_costs, held_by, seeded_keyrings
from nrc.testing.ids import ById, Ids
from nrc.testing.packet import Packet
from nrc_agent.common.arrays import Array
from nrc_agent.common.storage import dumps, loads, typed
from nrc_agent.rounds.agent import Agent
from nrc_agent.rounds.asynchronous_agent import AsynchronousAgent, make_agent
from nrc_agent.rounds.checkpoint import AgentState
from nrc_protocol.errors import ProtocolError
from nrc_protocol.messages import RUN_ID_BYTES
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario


class Network:
    """All agents of a scenario run in memory, and no message moves until the test says so.

    A *packet* is one message on its way over one link. Agents are named by their ids, as text or as integers. Every run
    is the same, and follows the scenario's [dynamics]. The test makes its own faults, so [faults] gets a warning.

    Args:
        scenario: As for `nrc.run`.

    Attributes:
        ids: The agents' ids.
        pending: The packets that are in flight, oldest first.
        held: The packets that `hold` keeps back.
        sent: All packets that were ever sent.
        rejected: A (receiver, reason) for each message that an agent refused.

    >>> network = Network("exponential")
    >>> network.drop(network.find(1, 0, round=2))
    >>> network.settle()
    >>> network.waiting_for(0)
    {'1'}
    """

    def __init__(self, scenario: Source) -> None:
        self._plan = make_plan(Scenario.load(scenario))
        idle = []
        if any(self._plan.resolved["faults"].values()):
            idle.append("The scenario's faults have no effect on a Network. Use its drop, repeat, hold and crash")
        self._costs, self._schema = build_costs(self._plan)
        for text in dict.fromkeys([*self._plan.warnings, *self._schema.warnings, *idle]):
            warn(text)
        self._keyrings = seeded_keyrings(self._plan)
        self._clock = 0.0
        self._opened = set[Agent]()
        self._threads = ThreadpoolController()
        self.ids = self._plan.graph.names
        self.pending: list[Packet] = []
        self.held: list[Packet] = []
        self.sent: list[Packet] = []
        self.rejected: list[tuple[str, str]] = []
        self._checkpoints: dict[str, bytes] = {}
        self._agents = ById({name: self._new_agent(name) for name in self.ids})
        for name, agent in self._agents.items():
            for receiver in agent.spec.out_neighbours:
                agent.greet(receiver)
            self._work(name)

    def _new_agent(self, name: str) -> Agent:
        index = self.ids.index(name)
        with self._threads.limit(limits=1):
            return make_agent(
                self._plan.specs[index], self._costs[index], self._schema, bytes(RUN_ID_BYTES), 0, self._keyrings[index]
            )

    def _post(self, name: str, receiver: int, data: bytes) -> None:
        for packets in (self.pending, self.sent) if data else ():
            packets.append(Packet.of(name, self.ids[receiver], data))

    def _work(self, name: str) -> None:
        """Let an agent go as far as the messages that it has allow."""
        agent = self._agents[name]
        with self._threads.limit(limits=1), np.errstate(all="ignore"):
            if isinstance(agent, AsynchronousAgent):
                self._step_asynchronously(name, agent)
            self._empty_outbox(name, agent)
            while not (
                isinstance(agent, AsynchronousAgent) or agent.strangers or agent.solver.verdict or self._is_early(agent)
            ):
                if agent.first_checkpoint_is_due:
                    self._checkpoints[name] = dumps(agent.snapshot())
                if agent.solver.node.round < agent.rounds.round:
                    sent = agent.publish()
                    for receiver in agent.spec.out_neighbours:
                        self._post(name, receiver, sent.to(receiver))
                if agent.rounds.missing:
                    return
                self._advance(name, agent)

    def _is_early(self, agent: Agent) -> bool:
        """Whether it is to join in a round that nobody has reached."""
        first = self._plan.schedule.joins.get(agent.spec.index, 0) if self._plan.schedule else 0
        started = (one for one in self._agents.values() if one in self._opened or one.rounds.sent)
        return agent.solver.node.round < first and not any(one.solver.node.round >= first for one in started)

    def _empty_outbox(self, name: str, agent: Agent) -> None:
        while agent.outbox:
            receiver, _, _, data = agent.outbox.pop(0)
            self._post(name, receiver, data)

    def _advance(self, name: str, agent: Agent) -> None:
        agent.advance()
        self._say_farewell(name, agent)
        if agent.checkpoint_is_due:
            self._checkpoints[name] = dumps(agent.snapshot())

    def _say_farewell(self, name: str, agent: Agent) -> None:
        for receiver in agent.spec.out_neighbours if (farewell := agent.farewell()) else ():
            self._post(name, receiver, farewell or b"")

    def _step_asynchronously(self, name: str, agent: AsynchronousAgent) -> None:
        """One step, if it has news or its timer has fired."""
        if agent.solver.verdict or self._is_early(agent):
            return
        if agent in self._opened and agent.is_due(self._clock):
            self._advance(name, agent)
            self._opened.remove(agent)
        if agent not in self._opened and not agent.solver.verdict:
            agent.open_step(self._clock)
            self._opened.add(agent)
        agent.flush(self._clock)

    def find(self, sender: object, receiver: object, round: int) -> Packet:
        """Deliver older packets until that round's is in flight, and return it. Round 0 is the greeting."""
        wanted = (self._agents[str(sender)].spec.name, self._agents[str(receiver)].spec.name, round)
        while True:
            for packet in self.pending:
                if (packet.sender, packet.receiver, packet.round) == wanted and packet.kind != "want":
                    return packet
            if not self.pending:
                raise LookupError(
                    f"no message from {sender} to {receiver} in round {round} is in flight or can be sent"
                )
            self.deliver(self.pending[0])

    def deliver(self, packet: Packet) -> None:
        """Hand the packet to its receiver."""
        self.drop(packet)
        self.inject(packet.receiver, packet.data)

    def drop(self, packet: Packet) -> None:
        """Lose the packet."""
        (self.held if packet in self.held else self.pending).remove(packet)

    def hold(self, packet: Packet) -> None:
        """Keep it back until it is passed to `deliver`."""
        self.drop(packet)
        self.held.append(packet)

    def repeat(self, packet: Packet) -> None:
        """Put a second copy of the packet in flight."""
        self.pending.append(Packet(**vars(packet)))

    def alter(self, packet: Packet, **fields: Any) -> None:
        """Change the packet's `values`, or another of its fields."""
        packet.data = packet.altered(**fields)

    def inject(self, receiver: object, data: bytes) -> None:
        """Hand any bytes to an agent."""
        try:
            self._agents[str(receiver)].receive(data)
        except ProtocolError as error:
            self.rejected.append((str(receiver), str(error)))
        self._work(str(receiver))

    def time_out(self, agent: object) -> None:
        """The agent's timer fires: it asks again for what it lacks or, if its method allows, goes on without."""
        waiting = self._agents[str(agent)]
        if waiting.solver.verdict:
            waiting.remind()
            self._say_farewell(str(agent), waiting)
        elif isinstance(waiting, AsynchronousAgent):
            self._clock += 60
        elif waiting.strangers or waiting.rounds.reliable:
            waiting.nudge()
        elif not self._is_early(waiting):
            waiting.rounds.time_out()
        self._work(str(agent))

    def crash(self, agent: object) -> None:
        """The agent loses all since its last checkpoint, and what was on its way to it, and rejoins."""
        name = self._agents[str(agent)].spec.name
        self.pending = [packet for packet in self.pending if packet.receiver != name]
        reborn = self._agents[name] = self._new_agent(name)
        if name in self._checkpoints:
            reborn.restore(typed(loads(self._checkpoints[name]), AgentState))
        for receiver in reborn.spec.out_neighbours:
            reborn.greet(receiver)
        for source in (self._agents[self.ids[index]] for index in reborn.spec.in_neighbours):
            source.greet(reborn.spec.index)
            source.replay(reborn.spec.index, reborn.rounds.round)
            self._work(source.spec.name)
        self._work(name)

    def settle(self) -> None:
        """Deliver, oldest first, until nothing is in flight. No timer fires."""
        while self.pending:
            self.deliver(self.pending[0])

    def run(self) -> None:
        """Deliver everything, held messages too, and fire timers, until all agents have ended."""
        self.pending = self.held + self.pending
        self.held = []
        self.settle()
        idle = 0
        while not self.finished:
            before = self.rounds, [len(agent.strangers) for agent in self._agents.values()]
            for name in self.ids:
                self._work(name)  # its round to join may have come
            for name in self.ids if not self.pending else ():
                self.time_out(name)
            self.settle()
            has_moved = before != (self.rounds, [len(agent.strangers) for agent in self._agents.values()])
            idle = 0 if has_moved else idle + 1
            if idle > len(self.ids) and not self.finished:
                raise RuntimeError(f"the network is stuck after the rounds {self.rounds}")

    def waiting_for(self, agent: object) -> set[str]:
        """Return the ids of the neighbours whose messages the agent lacks."""
        waiting = self._agents[str(agent)]
        return Ids(() if waiting.solver.verdict else (self.ids[index] for index in waiting.waiting_for))

    @property
    def finished(self) -> bool:
        """Whether all agents have ended."""
        return all(agent.solver.verdict or self._is_early(agent) for agent in self._agents.values())

    def _present(self) -> list[Agent]:
        return [
            agent for agent in self._agents.values() if agent.solver.verdict != "left" and not self._is_early(agent)
        ]

    def _conclusion(self) -> tuple[str, str]:
        if not self.finished:
            return "running", "Some agents have not ended."
        outcome = Outcome([], endings=[agent.solver.ending() for agent in self._present()])
        return conclude(outcome, Brief.of(self._plan), self._schema)

    @property
    def status(self) -> str:
        """It is "running" until all agents have ended, and then as a Result has it."""
        return self._conclusion()[0]

    @property
    def message(self) -> str:
        """The status, in words."""
        return self._conclusion()[1]

    @property
    def rounds(self) -> dict[str, int]:
        """The last round that each agent has completed."""
        return ById({name: agent.rounds.round - 1 for name, agent in self._agents.items()})

    @property
    def x(self) -> Array:
        """The estimates of the agents that are present, as [agent, variable]."""
        each = [agent.solver.state.x for agent in self._present()]
        held = held_by(self._costs, len(self._schema.variables))
        return held.whole(np.concatenate(each)) if held else np.array(each)
