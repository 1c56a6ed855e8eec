"""The in-process engine: the agents' own solvers in one loop, with no sockets. It gives the processes' bits."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from nrc.core.log.held import Held
from nrc.simulation.idle import IdleAgents
from nrc_agent.aggregation.secure.keyring import Keyring, keyrings
from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import AgentError, InputError, listing, quoted
from nrc_agent.costs.base import Cost
from nrc_agent.costs.source import CostSource
from nrc_agent.methods.base import Method, is_masked
from nrc_agent.methods.suitability import check_problem
from nrc_agent.methods.tree import Tree
from nrc_agent.rounds.faults import loses
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.solvers import solver_class
from nrc_agent.rounds.traffic import Traffic
from nrc_agent.spec import Spec
from nrc_protocol.control import Ending, Schema
from nrc_protocol.delivery.base import Sent
from nrc_protocol.messages import RUN_ID_BYTES, Message, Post
from nrc_scenarios.callables import numbered
from nrc_scenarios.constraints import check_fit
from nrc_scenarios.fronts import plan_fronts
from nrc_scenarios.kinds import open_share
from nrc_scenarios.plan import Plan
from nrc_scenarios.schema import VALUE_FAULTS


@dataclass
class Step:
    """The network after one round."""

    round: int
    estimates: Array  # It has a row for each agent. Where they hold only parts of x, it has the values of a `Held`.
    bytes: int  # sent so far, as the wire would carry them
    measure: float
    present: Mask | bool = True


def open_sources(plan: Plan) -> list[CostSource]:
    return [open_source(spec) for spec in plan.specs]


def open_source(spec: Spec) -> CostSource:
    try:
        return open_share(spec.cost, spec.name)
    except InputError as error:
        raise InputError(f"agent {quoted(spec.name)}: {error}") from None


def build_costs(plan: Plan, sources: Sequence[CostSource] = ()) -> tuple[list[Cost], Schema]:
    """Every agent's cost in this process, private files included."""
    sources = sources or open_sources(plan)
    schemas = {f"agent {quoted(spec.name)}": source.schema for spec, source in zip(plan.specs, sources, strict=True)}
    late = {f"agent {quoted(plan.graph.names[agent])}" for agent in (plan.schedule.joins if plan.schedule else ())}
    first = {who: schema for who, schema in schemas.items() if who not in late}
    schema = plan.schema or plan.cost.family.agreed_schema(first, plan.cost.drops)
    for who in sorted(late) if not plan.schema else ():
        schema.warnings.extend(plan.cost.family.check_latecomer(who, schemas[who], schema))
    check_problem(
        plan.method_for(len(schema.variables)), plan.specs[0], len(schema.variables), plan.cost.family.is_conic
    )
    check_fit([spec.constraints for spec in plan.specs], schema)
    fronts = plan_fronts([source.schema for source in sources], schema, plan.routes)
    return [source.build_with(schema, front) for source, front in zip(sources, fronts, strict=True)], schema


def held_by(costs: Sequence[Cost], n: int) -> Held | None:
    return Held.of([cost.front for cost in costs], n)


def seeded_keyrings(plan: Plan) -> Sequence[Keyring | None]:
    """In one process masks hide nothing, so their keys may follow from the seed."""
    count = len(plan.specs)
    return keyrings(b"seed %d" % plan.settings.seed, count) if is_masked(plan.method) else [None] * count


def check_in_step(plan: Plan) -> None:
    if plan.settings.run.asynchronous:
        raise InputError(
            "run.asynchronous needs a process with a clock for each agent, as `nrc run` has by default. "
            "In one process, dynamics.awake lets agents act at random times."
        )


def idle_faults(plan: Plan, counts_link_time: bool = False) -> list[str]:
    """A warning, if the scenario has faults that the engine leaves out. It simulates those that change a number."""
    simulated = set(VALUE_FAULTS)
    if counts_link_time:
        simulated.add("bandwidth")
    if not plan.method.needs.reliable:
        simulated |= {"loss", "burst", "down_at", "down_rounds"}
    idle = [f"faults.{key}" for key, value in plan.resolved["faults"].items() if value and key not in simulated]
    if not idle:
        return []
    return [f"{listing(idle)} had no effect: in one process, only faults that change a number are simulated"]


class Engine:
    def __init__(
        self, plan: Plan, costs: Sequence[Cost], n: int, method: Method | None = None, schema: Schema | None = None
    ) -> None:
        self._specs = plan.specs
        self._method = method or plan.method_for(n)
        self._costs = costs
        self._schema = schema or (plan.schema if plan.schema and len(plan.schema.variables) == n else numbered(n))
        check_in_step(plan)
        self._schedule = plan.schedule
        self._keyrings = seeded_keyrings(plan)
        self.solvers: list[Solver] = []
        self._traffic = [Traffic() for _ in plan.specs]
        self._idle: IdleAgents | None = None
        self.round = self.bytes = self.losses = 0
        self.seconds = 0.0
        self.link_seconds = 0.0  # that the rounds would wait for links with a limit on bandwidth
        self._bandwidths = {
            (spec.index, receiver): rates.bandwidth
            for spec in plan.specs
            for receiver, rates in spec.faults.links.items()
            if rates.bandwidth
        }

    def run(self, record: Callable[[Step], object], every: int = 1) -> list[Ending]:
        """Call `record(step)` after every `every`-th round and the last, until it returns true."""
        with threadpool_limits(1), np.errstate(all="ignore"):
            for step in self.steps(every):
                if record(step):
                    break
            return [
                replace(solver.ending(), sent=traffic.by_receiver(solver.spec.out_neighbours))
                for solver, traffic in zip(self.solvers, self._traffic, strict=True)
                if solver.verdict != "left" and solver.node.round <= self.round
            ]

    def steps(self, every: int = 1) -> Iterator[Step]:
        """The caller limits BLAS to one thread, and silences numpy's warnings."""
        for spec, cost, keyring in zip(self._specs, self._costs, self._keyrings, strict=True):
            try:
                solver = solver_class(spec)(spec, cost, self._schema, self._method, bytes(RUN_ID_BYTES), 0, keyring)
            except AgentError as error:
                raise _failure(spec.name, 0, error) from None
            self.solvers.append(solver)
        running = [solver for solver in self.solvers if not solver.verdict]
        if isinstance(self._method, Tree) and not (self._schedule or self._bandwidths):
            self._idle = IdleAgents(self.solvers, self._traffic)
        while running:
            began = time.perf_counter()
            self._run_round([one for one in running if one.node.round == self.round] if self._schedule else running)
            running = [solver for solver in running if not solver.verdict]
            if self._schedule and all(solver.node.round > self.round for solver in running):
                running = []  # the run has ended before they join
            self.seconds += time.perf_counter() - began
            if self.round % every == 0 or not running:
                yield self._step()

    @property
    def ran_away(self) -> bool:
        return any(solver.verdict not in (None, "converged", "round-limit", "left") for solver in self.solvers)

    def _step(self) -> Step:
        each = [solver.state.x for solver in self.solvers]
        estimates = np.concatenate(each) if self._costs[0].front else np.array(each)
        present = self._present()
        measures = [solver.measure for solver in self.solvers if solver.root or not self._idle]
        largest_measure = max((measure for measure in measures if measure < np.inf), default=np.inf)
        return Step(self.round, estimates, self.bytes, largest_measure, present)

    def _present(self) -> Mask | bool:
        schedule = self._schedule
        if not (schedule and schedule.last_change):
            return True
        return np.array([schedule.is_present(agent, self.round) for agent in range(len(self.solvers))])

    def _run_round(self, running: Sequence[Solver]) -> None:
        self.round += 1
        idle = self._idle
        busy = idle.begin_round() if idle else running
        posts = self._send(busy)
        if idle:
            woken = idle.woken_by(posts)
            posts |= self._send(woken)
            self.bytes += idle.bytes_in_round
            busy = [*busy, *woken]
        self._deliver(posts, busy)
        if idle:
            idle.end_round()

    def _send(self, senders: Sequence[Solver]) -> dict[int, Post]:
        posts: dict[int, Post] = {}
        sent: dict[int, Sent] = {}
        for solver in senders:
            me = solver.spec.index
            try:
                posts[me] = solver.outgoing()
            except AgentError as error:
                raise _failure(solver.spec.name, self.round, error) from None
            sent[me] = Sent.of(posts[me])
            self.bytes += sent[me].total_bytes(len(solver.spec.out_neighbours))
            self._traffic[me].add(sent[me])
        narrow = ((sent[sender].to(to), limit) for (sender, to), limit in self._bandwidths.items() if sender in sent)
        self.link_seconds += max((len(data) / limit for data, limit in narrow), default=0.0)
        return posts

    def _deliver(self, posts: Mapping[int, Post], receivers: Sequence[Solver]) -> None:
        reliable = self._method.needs.reliable
        for solver in receivers:
            me = solver.spec.index
            sources = solver.spec.in_neighbours
            if reliable:  # Only an idle agent has no post.
                heard = [post.special.get(me, post.common) if post else None for post in map(posts.get, sources)]
            else:
                heard = [self._surviving(posts.get(source), source, me) for source in sources]
            try:
                solver.advance(heard)
            except AgentError as error:
                raise _failure(solver.spec.name, self.round, error) from None

    def _surviving(self, post: Post | None, source: int, receiver: int) -> Message | None:
        if post is None:
            return self.solvers[source].farewell()
        message = post.special.get(receiver, post.common)
        lost = message is not None and loses(self._specs[source], receiver, self.round)
        self.losses += lost
        return None if lost else message


def _failure(name: str, round_: int, error: AgentError) -> AgentError:
    return AgentError(f"agent {quoted(name)} failed in round {max(round_, 1)}: {error}")
