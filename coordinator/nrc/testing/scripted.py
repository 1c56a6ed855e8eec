"""One real agent, in its own process on real sockets, with the test playing all of its neighbours."""

import os
import time
from collections import Counter, deque
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
import zmq

from nrc.api.runs import Source
from nrc.core.collecting.hub import Hub
from nrc.core.spawning.launcher import Launcher
from nrc.simulation.engine import seeded_keyrings
from nrc.testing.ids import ById
from nrc.testing.packet import Packet
from nrc_agent.common.arrays import Array
from nrc_agent.common.storage import dumps
from nrc_agent.process.links import Links
from nrc_agent.process.site import Launch, Site
from nrc_protocol.control import ROW_HEAD, Failure, Go, Logged, Peer, Ready
from nrc_protocol.fronts import Front
from nrc_protocol.messages import RUN_ID_BYTES, encode, round_message
from nrc_protocol.values import WIRE, to_values
from nrc_scenarios.fronts import plan_fronts
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.sharing import known_schema

_LOOPBACK = "tcp://127.0.0.1:*"


class ScriptedNeighbours:
    """A context manager that starts one agent of an undirected graph, and lets the test be its neighbours.

    Args:
        scenario: As for `nrc.run`.
        agent: The id of the real agent.
        greet: Whether the neighbours have greeted it on entry.
        timeout: The seconds after which a wait raises TimeoutError. It raises RuntimeError if the agent fails.

    Attributes:
        neighbours: The ids of the neighbours that the test plays.
        pid, address: The real agent's process id, and the address of its socket.

    >>> with ScriptedNeighbours("exponential", agent=0) as script:
    ...     script.neighbours, script.receive(1).round
    (['1', '29'], 1)
    """

    def __init__(self, scenario: Source, agent: object, *, greet: bool = True, timeout: float = 20.0) -> None:
        self._plan = make_plan(Scenario.load(scenario))
        self._spec = ById({spec.name: spec for spec in self._plan.specs})[str(agent)]
        self._index = ById({self._spec.name_of(other): other for other in self._spec.out_neighbours})
        self._greet = greet
        self._front: Front | None = None
        if self._plan.schema:  # Otherwise it is not known what the other agents hold, and so this one holds all.
            own_schemas = [known_schema(spec.cost) for spec in self._plan.specs]
            self._front = plan_fronts(own_schemas, self._plan.schema, self._plan.routes)[self._spec.index]
        self._timeout = timeout
        self._run = os.urandom(RUN_ID_BYTES)
        self.neighbours = list(self._index)
        self._ready: Ready | None = None
        self._links: dict[str, Links] = {}
        self._arrived: dict[str, deque[Packet]] = {name: deque() for name in self._index}
        self._states: dict[int, Array] = {}
        self._counts: Counter[str] = Counter()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            launcher = stack.enter_context(Launcher())
            ipc = os.name == "posix" and launcher.fits_ipc

            def place(name: object) -> str:
                return f"ipc://{launcher.folder}/{name}" if ipc else _LOOPBACK

            self._hub = stack.enter_context(Hub(place("hub"), len(self._plan.specs), None, {}))
            site = Site(
                place("agent"),
                self._hub.address,
                str(launcher.folder),
                keyring=seeded_keyrings(self._plan)[self._spec.index],
            )
            launcher.launch_file(0).write_bytes(dumps(Launch(self._spec, site)))
            launcher.start(0)
            ready: Ready = self._wait(lambda: self._ready, "the agent to start")
            self.pid = ready.pid
            self.address = ready.address
            for name, at in self._index.items():
                context = zmq.Context()
                stack.callback(context.destroy, 0)
                self._links[name] = Links(context, at, place(at), None, 2**31)
                self._links[name].connect(self._spec.index, self.address)
            peers = [Peer(at, self._links[name].address, b"scripted", 0) for name, at in self._index.items()]
            self._schema = self._plan.schema or self._plan.cost.family.agreed_schema(
                {"the agent": ready.schema}, self._plan.cost.drops
            )
            self._hub.send(self._spec.index, Go(self._run, self._schema, peers, logged=0, front=self._front))
            self._wait(lambda: not any(links.joining for links in self._links.values()), "the agent to listen")
            for name in self.neighbours if self._greet else ():
                self.send_bytes(name, self.receive(name, "hello").altered(sender=self._index[name]))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _wait(self, found: Any, what: str, timeout: float | None = None) -> Any:
        deadline = time.monotonic() + (self._timeout if timeout is None else timeout)
        while not (value := found()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited in vain for {what}")
            for name, links in self._links.items():
                links.newly_joined()
                while data := links.receive(1, 0)[0][0]:
                    self._arrived[name].append(Packet.of(self._spec.name, name, data))
            for agent, body in self._hub.receive(0.005):
                if isinstance(body, Failure):
                    raise RuntimeError(f"the agent failed: {body.text}")
                if isinstance(body, Ready):
                    self._ready = body
                elif self._ready:
                    self._counts = Counter(body.counts)
                    if body.rows:
                        entries = len(self._front.held if self._front else self._schema.variables)
                        rows = np.frombuffer(body.rows, WIRE).reshape(-1, ROW_HEAD + entries)
                        self._states |= {int(row[0]): row[ROW_HEAD:].copy() for row in rows}
                        self._hub.send(agent, Logged(max(self._states)))
        return value

    def receive(self, neighbour: object, kind: str = "round", timeout: float | None = None) -> Packet:
        """Wait for the agent's next message of that kind to that neighbour, and return it. Other kinds are skipped."""
        name = str(neighbour)

        def arrived() -> Packet | None:
            while self._arrived[name]:
                if (packet := self._arrived[name].popleft()).kind == kind:
                    return packet
            return None

        packet: Packet = self._wait(arrived, f"a {kind} message to {name}", timeout)
        return packet

    def message(self, neighbour: object, round: int, values: Any) -> Packet:
        """Return a well-formed round message from that neighbour, without sending it."""
        method = (self._front and self._plan.method.on_held_entries()) or self._plan.method
        varies = method.size(len(self._schema.variables)) is None
        carried = to_values(values) if varies or values is None else np.asarray(values, dtype=WIRE).tobytes()
        data = encode(round_message(self._run, self._index[str(neighbour)], round, carried))
        return Packet.of(str(neighbour), self._spec.name, data)

    def send(self, neighbour: object, round: int, values: Any) -> None:
        """Send a round message in that neighbour's name."""
        self.send_bytes(neighbour, self.message(neighbour, round, values).data)

    def send_bytes(self, neighbour: object, data: bytes) -> None:
        """Send any bytes over that neighbour's link."""
        self._links[str(neighbour)].send(self._spec.index, data)

    def estimate(self, round: int) -> Array:
        """The agent's x after that round, once it has reported it. If it holds only a part of x, this is that part."""
        self._wait(lambda: round in self._states, f"the state of round {round}")
        return self._states[round]

    def wait_for_rejections(self, count: int) -> None:
        """Wait until the agent reports that it has refused that many messages."""
        self._wait(lambda: self._counts["rejected"] >= count, f"{count} rejected messages")
