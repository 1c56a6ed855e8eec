"""A scenario, checked and resolved into one specification for each agent."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.costs.family import CoupledFamily
from nrc_agent.costs.share import Rows
from nrc_agent.methods import make_method
from nrc_agent.methods.base import Method, Needs, TaskMethod, is_masked
from nrc_agent.methods.choice import Situation, settled
from nrc_agent.methods.suitability import check_method, check_problem, may_hold_parts, suitable_methods
from nrc_agent.rounds.passes import sums_full_hessian
from nrc_agent.spec import AgentFaults, Dynamics, GraphFacts, Options, Spec
from nrc_protocol.control import Schema
from nrc_scenarios.constraints import check_fit, deal_constraints
from nrc_scenarios.cost_settings import CostSettings, cost_settings
from nrc_scenarios.dynamics import changes, cut_parts, links_of, own_schedules, places_in_tree, slowdown, whole_schedule
from nrc_scenarios.faults import agent_faults
from nrc_scenarios.fronts import Routes
from nrc_scenarios.graphs import build_graph
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.holdings import Holdings
from nrc_scenarios.idle_keys import idle_keys
from nrc_scenarios.method_choice import method_choice
from nrc_scenarios.mixing import connectivity, graph_facts
from nrc_scenarios.resolved import fingerprint, resolve
from nrc_scenarios.scenario import Scenario, holdings_of, was_masked
from nrc_scenarios.schema import Run, Settings
from nrc_scenarios.shares import deal_out
from nrc_scenarios.sharing import known_holdings, with_shared_rows, with_uses
from nrc_scenarios.starts import deal_starts
from nrc_scenarios.tree_choice import tree_for_sharing
from nrc_scenarios.uses import deal_uses
from nrc_scenarios.weights import link_weights, metropolis

_PASSES = 200  # of exact sums, for which the default limit on rounds leaves room
_MANY_PASSES = 2_000  # with conjugate gradients, or where the interior-point method may be needed


@dataclass
class Plan:
    name: str
    settings: Settings
    cost: CostSettings
    resolved: Tables  # of a scenario that repeats this one from any folder
    graph: Graph
    method: Method
    specs: list[Spec]
    schema: Schema | None
    notes: dict[str, list[str]]  # what was read and guessed, by its in-neighbour, such as "graph" and "data"
    schedule: Dynamics | None = None  # with all links

    @property
    def facts(self) -> GraphFacts:
        return self.specs[0].facts

    @property
    def final_specs(self) -> list[Spec]:
        """Of the agents whose costs are in the answer."""
        return [spec for spec in self.specs if not (self.schedule and spec.index in self.schedule.leaves)]

    @property
    def routes(self) -> Routes | None:
        """The ways that single entries of x can take. There are none if the method or the costs need the whole of x."""
        if not may_hold_parts(self.method, self.specs[0]):
            return None
        neighbours = self.graph.out_neighbours if self.method.needs.every_link else []
        return Routes(self.graph.names, [spec.tree.parent for spec in self.specs], neighbours)

    def method_for(self, n: int) -> Method:
        """It differs from `method` only where private files turn out too wide for the default one."""
        choice = settled(self.specs[0].method, n)
        return self.method if choice == self.specs[0].method else make_method(choice)

    @property
    def warnings(self) -> list[str]:
        notes = (note for group in self.notes.values() for note in group)
        own = [note.removeprefix("warning: ") for note in notes if note.startswith("warning: ")]
        return own + (self.schema.warnings if self.schema else [])


def make_plan(scenario: Scenario, deal: Callable[[int], Holdings] | None = None) -> Plan:
    """`deal` gives that many agents their holdings, in place of [cost]."""
    try:
        with threadpool_limits(1):  # the same bits on any number of cores
            return _make_plan(scenario, deal)
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None


def _make_plan(scenario: Scenario, deal: Callable[[int], Holdings] | None) -> Plan:
    settings = scenario.settings()
    algorithm = settings.algorithm
    cost = cost_settings(settings.cost)
    notes = list[str]()
    choice = method_choice(scenario, settings, cost.family.is_conic, has_uses=cost.uses is not None)
    make_method(choice)  # its keys are checked before any large file is read
    graph = build_graph(scenario, settings.topology, settings.seed, notes)
    starts = deal_starts(algorithm.x0, graph.names)
    holdings = (
        deal(len(graph.names)) if deal else holdings_of(scenario) or deal_out(scenario, settings, cost, graph.names)
    )
    if len(holdings.each) != len(graph.names):
        raise InputError(f"there are {len(holdings.each)} costs, but {len(graph.names)} agents. Keep the graph's size.")
    n = len(holdings.schema.variables) if holdings.schema else None
    choice = settled(choice, n) if n else choice
    method = make_method(choice)
    if settings.run.log_state and is_masked(method):
        raise InputError(
            "run.log_state would show the coordinator each agent's own state, which the masks are there to hide. "
            "Remove it, or set algorithm.masked = false."
        )
    constraints = deal_constraints(settings.constraints, cost.family.l1, graph.names, holdings.nonlinear)
    if constraints[0].exist and isinstance(cost.family, CoupledFamily):
        raise InputError(f"a {cost.kind} cost takes no constraints and no l1. Write them in the agents' problems.")
    # Nonlinear constraints may be any agent's, and a refusal should name them.
    most_constrained = max(constraints, key=lambda own: bool(own.own_nonlinear))
    situation = Situation(links_of(settings, graph.directed), cost.kind, cost.family, most_constrained)
    check_method(choice.name, method, situation, n)
    choice = replace(choice, suitable=suitable_methods(situation))
    if holdings.schema:
        check_fit(constraints, holdings.schema)
    both_ways = Graph.from_indices(graph.names, graph.links) if graph.directed else graph
    weights = _weights(scenario, settings, choice.name, method.needs, graph, both_ways, notes)
    facts, rounds = graph_facts(both_ways, weights)
    if graph.directed:
        facts = replace(facts, diameter=graph.diameter, depth=graph.depth, directed=True)
        rounds = max(rounds, 20 * graph.diameter**2)
    if settings.run.tolerance:
        rounds = max(rounds, rounds_for_task(method, n, graph.depth, constraints[0].exist or cost.family.is_conic))
    schedule = whole_schedule(settings, graph) if changes(settings) or not method.needs.fixed_agents else None
    if schedule:
        rounds = ceil(rounds * slowdown(schedule, settings.faults.loss)) + schedule.last_change
        facts = replace(
            facts, connectivity=connectivity(both_ways), mean_degree=2 * len(both_ways.links) / len(graph.names)
        )
    rounds = settings.run.rounds or rounds
    shares = holdings.shares(cost, is_masked(method))
    if cost.uses is not None and n:
        shares = with_uses(shares, deal_uses(cost.uses, graph.names, n), constraints)
    held = known_holdings(shares) if method.on_held_entries() else None
    tree = tree_for_sharing(graph, held) if held else None
    used = graph if method.needs.every_link else tree or graph.spanning_tree()
    facts = facts if used is graph else replace(facts, diameter=2 * graph.depth)
    resolved = resolve(scenario, settings, cost, choice.name, method, rounds)
    mark = fingerprint(resolved, cost, graph, weights.tolist())
    options = Options(**{key: getattr(settings.run, key) for key in Options.__struct_fields__})
    if schedule and settings.run.deadline == Run().deadline:  # an injected loss costs no wait, so wait for restarts
        options = replace(options, deadline=max(options.deadline, options.timeout / 3))
    faults = agent_faults(settings.faults, graph, used, notes)
    trees = places_in_tree(tree or _working(graph, faults, rounds, schedule), schedule.leaves if schedule else ())
    if tree:
        shares[tree.centre] = with_shared_rows(shares[tree.centre], constraints[tree.centre])
    schedules = own_schedules(schedule, graph, method.needs) if schedule else None
    own_parts = zip(shares, _rows_of_weights(graph, used, weights), strict=True)
    specs = [
        Spec(
            index=index,
            name=graph.names[index],
            in_neighbours=used.in_neighbours[index],
            out_neighbours=used.out_neighbours[index],
            peer_names={
                other: graph.names[other] for other in (*used.in_neighbours[index], *used.out_neighbours[index])
            },
            weights=row,
            tree=trees[index],
            facts=facts,
            cost=share,
            method=choice,
            x0=starts[index],
            x0_spread=algorithm.x0_spread,
            seed=settings.seed,
            rounds=rounds,
            tolerance=settings.run.tolerance,
            scenario=mark,
            options=options,
            faults=faults[index],
            dynamics=schedules[index] if schedules else None,
            constraints=constraints[index],
        )
        for index, (share, row) in enumerate(own_parts)
    ]
    if holdings.schema:
        check_problem(method, specs[0], len(holdings.schema.variables), cost.family.is_conic)
    holders = sum(not isinstance(one, Rows) or len(one.response) > 0 for one in holdings.each)
    if is_masked(method) and holdings.schema and holders < 3:  # private files are counted once they are open
        from nrc_stats.datasets.agreement import few_sites

        notes.append(f"warning: {few_sites(holders)}")
    unmasked = [f"warning: {_without_masks(choice.name)}"] if was_masked(scenario) and not is_masked(method) else []
    read = {
        "graph": notes,
        "data": holdings.notes,
        "keys": [f"warning: {text}" for text in idle_keys(settings, cost, method)] + unmasked,
    }
    return Plan(scenario.name, settings, cost, resolved, graph, method, specs, holdings.schema, read, schedule)


def rounds_for_task(method: Method, n: int | None, depth: int, may_need_interior_point: bool) -> int:
    """What the default limit on rounds allows a method's own task."""
    if not isinstance(method, TaskMethod):
        return 0
    is_quick = n and sums_full_hessian(method, n) and not may_need_interior_point
    return 2 * max(depth, 1) * (_PASSES if is_quick else _MANY_PASSES)


def _without_masks(method: str) -> str:
    return (
        f"the scenario has masks, but this run of {quoted(method)} is without masks, so each agent's neighbours see "
        'its own sums. To keep them, use "tree" or "interior-point" with algorithm.masked = true'
    )


def _weights(
    scenario: Scenario, settings: Settings, name: str, needs: Needs, graph: Graph, both_ways: Graph, notes: list[str]
) -> Array:
    """One for each link of `both_ways`."""
    chosen = settings.topology.weights
    used = needs.weights and not graph.directed
    if used and chosen not in ("metropolis", "lazy-metropolis") and changes(settings):
        raise InputError(
            'topology.weights are for a fixed graph. Where it changes, use "metropolis" or "lazy-metropolis".'
        )
    if chosen != "metropolis" and not used:
        why = "on a directed graph" if needs.weights else f"on {name}, which uses no weights"
        notes.append(f"warning: topology.weights has no effect {why}")
    return link_weights(scenario, chosen, graph, notes) if used or needs.two_way else metropolis(both_ways)


def _rows_of_weights(graph: Graph, used: Graph, weights: Array) -> list[list[float]]:
    """Each agent's weights for its in-neighbours. On a directed graph it weighs them and itself equally."""
    if graph.directed:
        return [[1 / (len(in_neighbours) + 1)] * len(in_neighbours) for in_neighbours in graph.in_neighbours]
    weight_of = dict(zip(graph.links, weights.tolist(), strict=True))
    return [
        [weight_of[min(agent, other), max(agent, other)] for other in in_neighbours]
        for agent, in_neighbours in enumerate(used.in_neighbours)
    ]


def _working(graph: Graph, faults: list[AgentFaults], rounds: int, schedule: Dynamics | None) -> Graph:
    """Without the links that faults cut for good, if the others join all who remain."""
    cut = {
        (agent, receiver)
        for agent, own in enumerate(faults if schedule else ())
        for receiver, rates in own.links.items()
        if rates.loss == 1 or rates.down_at + rates.down_rounds > rounds
    }
    if not (cut and schedule):
        return graph
    working = graph.without(cut)
    return graph if cut_parts(working, schedule.leaves) else working
