"""From a scenario's [dynamics], topology.sequence and run.asynchronous to what each agent is told of them."""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from nrc_agent.common.errors import InputError, listing, printable, quoted, suggest
from nrc_agent.methods.base import Needs
from nrc_agent.methods.choice import Links
from nrc_agent.spec import Dynamics, Tree
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.schema import Pair, Settings


def links_of(settings: Settings, directed: bool) -> Links:
    dynamics = settings.dynamics
    faults = settings.faults
    time_varying = {
        "topology.sequence": settings.topology.sequence,
        "dynamics.links_up": dynamics.links_up < 1,
        "dynamics.awake": dynamics.awake < 1,
    }
    comings = {"dynamics.leave": dynamics.leave, "dynamics.join": dynamics.join, "run.dropouts": settings.run.dropouts}
    return Links(
        directed=directed,
        down_for_rounds=any(link.down_rounds for link in (faults, *faults.link)),
        time_varying=_first_given(time_varying),
        comings=_first_given(comings),
        asynchronous=settings.run.asynchronous,
    )


def _first_given(values: Mapping[str, object]) -> str:
    return next((key for key, value in values.items() if value), "")


def changes(settings: Settings) -> bool:
    return links_of(settings, directed=False).changes


def _rounds_by_agent(key: str, pairs: list[Pair], graph: Graph) -> dict[int, int]:
    index = {name: place for place, name in enumerate(graph.names)}
    rounds = dict[int, int]()
    for agent, round_ in pairs:
        if (name := printable(str(agent))) not in index:
            raise InputError(f"dynamics.{key}: there is no agent {quoted(name)}. {suggest(name, graph.names)}")
        if not isinstance(round_, int) or not 1 <= round_ <= 10**12:
            raise InputError(
                f"dynamics.{key} has the round {quoted(round_)}. Write [agent, round], with rounds from 1."
            )
        if index[name] in rounds:
            raise InputError(f"dynamics.{key} has agent {quoted(name)} twice. An agent can {key} once.")
        rounds[index[name]] = round_
    return rounds


def whole_schedule(settings: Settings, graph: Graph) -> Dynamics:
    """With all of the graph's links. Raises InputError unless those who remain can still reach each other."""
    given = settings.dynamics
    turns = graph.sequence or [set(graph.links)]
    joins = _rounds_by_agent("join", given.join, graph)
    leaves = _rounds_by_agent("leave", given.leave, graph)
    for agent in (agent for agent in joins if leaves.get(agent, 10**13) <= joins[agent]):
        raise InputError(
            f"agent {quoted(graph.names[agent])} would leave in round {leaves[agent]}, but is absent until it joins in "
            f"round {joins[agent]}. An agent cannot come back, so give the returning one another name."
        )
    dynamics = Dynamics(
        links=[(*link, [at for at, turn in enumerate(turns) if link in turn]) for link in graph.links],
        period=len(turns),
        links_up=given.links_up,
        awake=given.awake,
        joins={agent: round_ for agent, round_ in joins.items() if round_ > 1},
        leaves=leaves,
        lazy=settings.topology.weights == "lazy-metropolis" and not graph.directed,
        asynchronous=settings.run.asynchronous,
    )
    for round_ in sorted({1, *leaves.values()}):
        if not any(dynamics.is_present(agent, round_) for agent in range(len(graph.names))):
            raise InputError(
                f"dynamics.leave and dynamics.join leave no agent in round {round_}. Keep one there at all times."
            )
    if (limit := settings.run.rounds) and limit < dynamics.last_change:
        raise InputError(
            f"run.rounds is {limit}, but an agent leaves or joins in round {dynamics.last_change}. Raise it past that."
        )
    if parts := cut_parts(graph, leaves):
        raise InputError(
            f"dynamics.leave cuts the graph for good: those who remain are not connected, but in the parts {parts}. "
            "Link them, or keep an agent that joins them."
        )
    return dynamics


def remaining(graph: Graph, gone: Collection[int]) -> tuple[list[int], Graph]:
    agents = [agent for agent in range(len(graph.names)) if agent not in gone]
    return agents, graph.subgraph(agents) if gone else graph


def cut_parts(graph: Graph, gone: Collection[int]) -> str:
    """The parts that those who remain fall into, or nothing if they are connected."""
    rest = remaining(graph, gone)[1]
    parts = rest.parts()
    if len(parts) <= 1:
        return ""
    return listing([f"{{{listing([rest.names[at] for at in part], 4)}}}" for part in parts], 6)


def places_in_tree(graph: Graph, gone: Collection[int] = ()) -> list[Tree]:
    """Each agent's, in a tree of least depth over those who remain."""
    agents, rest = remaining(graph, gone)
    (down, up) = rest.trees
    places = [Tree(None, [], [], [], 0)] * len(graph.names)
    depth = rest.depth
    for at, agent in enumerate(agents):
        is_root = at == rest.centre
        places[agent] = Tree(
            parent=None if is_root else agents[down[at][1]],
            children=[agents[other] for other in rest.in_neighbours[at] if up[other][1] == at],
            below=[agents[other] for other in rest.out_neighbours[at] if down[other][1] == at],
            above=[] if is_root else [agents[up[at][1]]],
            members=len(agents) if gone else None,
            lead=depth - down[at][0],
        )
    return places


def own_schedules(whole: Dynamics, graph: Graph, needs: Needs) -> list[Dynamics]:
    """Each agent is told of its own links. For each round's weights it needs its neighbours' too."""
    touching: list[set[int]] = [set() for _ in graph.names]
    for at, (a, b, _) in enumerate(whole.links):
        touching[a].add(at)
        touching[b].add(at)
    near = (
        own.union(*(touching[other] for other in graph.in_neighbours[agent] if needs.weights and not graph.directed))
        for agent, own in enumerate(touching)
    )
    return [replace(whole, links=[whole.links[at] for at in sorted(links)]) for links in near]


def slowdown(whole: Dynamics, loss: float) -> float:
    """By about how much a message over a link takes longer, for the default limit on rounds."""
    return min(whole.period / (whole.links_up * whole.awake**2 * max(1 - loss, 0.01)), 1000.0)
