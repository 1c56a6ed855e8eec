"""A scenario's [topology] is read into a graph, which must be connected.

The formats of files, as `format` in `[topology]` names them:

- `edges`: two names on each line, as networkx, SNAP, Gephi and spreadsheets write them. Weights and further columns are
  ignored.
- `matrix`: a square table, with or without names; any entry that is not 0 is a link. Also `.npy` and `.xlsx`.
- `adjacency-list`: a name, then its neighbours; chosen for `.adjlist`. networkx's multiline form is recognised in any
  file.
- `graphml`, `gexf`, `gml`, `json`: nodes are told apart by `id`; in GML by `label`, where all labels are distinct
  integers. `json` is node-link JSON. A file holds one graph.
- `matrix-market`, `matlab`: a square matrix, dense or sparse. Agents are numbered from 1.
- `pajek`: by label where all differ, otherwise by number.
- `dot`: through pydot.

A file that declares one-way links makes a directed graph, unless each has its reverse or `directed = false`. Names that
differ only in case or spacing are two agents, with a warning. A line such as `#c d` is a link if `#c` is an agent
elsewhere. Two long rows of integers are refused, since they are probably an edge list on its side. If a first line
could be counts of agents and links, or a link, set `header`.
"""

from collections.abc import Sequence
from pathlib import Path

from nrc_agent.common.errors import InputError, listing, printable, quoted
from nrc_agent.common.user_text import name_key
from nrc_scenarios.graphs.generate import generate
from nrc_scenarios.graphs.graph import Drawn, Graph
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import Topology


def _read_file(path: Path, topology: Topology, notes: list[str]) -> Drawn:
    from nrc_scenarios.graphs import files  # It loads the reader of tables, which a graph from Python does not need.

    read = files.read_graph_file if topology.positions is None else files.read_positions_file
    return read(path, topology, notes)


def _from_drawn(drawn: Drawn, directed: bool | None) -> Graph:
    if directed is None:
        directed = drawn.directed and set(drawn.edges) != {(b, a) for a, b in drawn.edges}
    graph = Graph.from_names(drawn.edges, drawn.nodes, directed)
    by_name = {printable(node): position for node, position in drawn.positions.items()}
    graph.positions = [by_name[name] for name in graph.names] if by_name else []
    return graph


def _in_turn(scenario: Scenario, topology: Topology, notes: list[str]) -> Graph:
    """The union of a sequence of graphs."""
    nodes = [*(topology.nodes or ())]
    turns = list[Sequence[Sequence[object]]]()
    directed = topology.directed
    for entry in topology.sequence or ():
        if isinstance(entry, str):
            drawn = _read_file(scenario.locate(entry), topology, notes)
            directed = directed or (topology.directed is None and _from_drawn(drawn, None).directed)
            nodes += drawn.nodes
        turns.append(drawn.edges if isinstance(entry, str) else entry)
    graph = Graph.from_names([edge for turn in turns for edge in turn], nodes, bool(directed), sort=not topology.nodes)
    graph.sequence = [set(Graph.from_names(turn, graph.names, graph.directed, sort=False).links) for turn in turns]
    notes[:] = dict.fromkeys(notes)
    return graph


def _draw(scenario: Scenario, topology: Topology, seed: int, notes: list[str]) -> tuple[Graph, str]:
    given = [key for key in ("kind", "file", "edges", "positions", "sequence") if getattr(topology, key) is not None]
    if len(given) != 1:
        raise InputError(
            f"topology has {listing(given) or 'no graph'}. Give one of kind, file, edges, positions and sequence."
        )
    for key, fits in (
        ("radius", topology.kind == "geometric" or topology.positions),
        ("probability", topology.kind == "erdos-renyi"),
    ):
        if getattr(topology, key) is not None and not fits:
            raise InputError(f"topology.{key} has no meaning for this graph. Remove it.")
    if topology.kind:
        return generate(topology, seed), "topology"
    if topology.sequence is not None:
        return _in_turn(scenario, topology, notes), "topology.sequence"
    if topology.edges is not None:
        nodes = topology.nodes or ()
        return Graph.from_names(topology.edges, nodes, bool(topology.directed), sort=not nodes), "topology.edges"
    path = scenario.locate(topology.file or topology.positions or "")
    directed = topology.directed if topology.file is not None else False
    return _from_drawn(_read_file(path, topology, notes), directed), str(path)


def build_graph(scenario: Scenario, topology: Topology, seed: int, notes: list[str]) -> Graph:
    graph, place = _draw(scenario, topology, seed, notes)
    if not graph.names:
        raise InputError(f"{place} has no agents. Add links between them.")
    if topology.agents not in (None, len(graph.names)):
        raise InputError(f"topology.agents is {topology.agents}, but {place} has {len(graph.names)}. Remove the key.")
    spellings: dict[str, str] = {}
    for name in graph.names:
        if (twin := spellings.setdefault(name_key(name), name)) != name:
            notes.append(
                f"warning: {quoted(twin)} and {quoted(name)} differ only in case or spacing, and are two agents"
            )
    parts = graph.parts()
    if len(parts) == 1:
        return graph
    if topology.component == "largest":
        notes.append(f"warning: kept the largest of {len(parts)} parts, {len(parts[0])} of {len(graph.names)} agents")
        return graph.subgraph(parts[0])
    connected = "strongly connected" if graph.directed else "connected"
    twins = "".join(f" Note that {note.removeprefix('warning: ')}." for note in notes if "differ only" in note)
    shown = listing([f"{{{listing([graph.names[agent] for agent in part], 4)}}}" for part in parts], 6)
    raise InputError(
        f"{place}: the graph is not {connected}. Its {len(parts)} parts are {shown}. "
        f"{'Raise the radius' if topology.positions else 'Link them'}, "
        f"{'set topology.directed = false, ' if graph.directed else ''}"
        'or set topology.component = "largest".' + twins
    )
