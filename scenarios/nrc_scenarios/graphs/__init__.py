"""From a scenario's [topology] to a connected graph.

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

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.common.files import read_text, suffix_of
from nrc_agent.common.names import name_key
from nrc_scenarios.graphs import listed, marked_up, matrices, multiline
from nrc_scenarios.graphs.bulk import check_bulk
from nrc_scenarios.graphs.generate import generate
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import Topology

_BY_SUFFIX = {
    ".graphml": "graphml", ".gexf": "gexf", ".gml": "gml", ".dot": "dot", ".gv": "dot", ".json": "json",
    ".adjlist": "adjacency-list", ".edges": "edges", ".edgelist": "edges", ".mtx": "matrix-market",
}  # fmt: skip


def _read_file(path: Path, topology: Topology, notes: list[str]) -> listed.Drawn:
    if (topology.format or suffix_of(path)) in ("matlab", ".mat"):
        return matrices.read_matlab(path, notes)
    binary = suffix_of(path) in (".xlsx", ".npy", ".npz")
    text = "" if binary else read_text(path, limits.GRAPH_BYTES, topology.encoding, notes)
    kind = topology.format or marked_up.detect(text) or _BY_SUFFIX.get(suffix_of(path))
    kind = (
        "matrix-market" if not topology.format and text[:20].lower().lstrip("% ").startswith("matrixmarket") else kind
    )
    if kind == "matrix-market":
        notes.append(f"format: {kind}")
        return matrices.read_market(path, text)
    check_bulk(text, kind, bool(topology.directed))
    if kind in marked_up.READERS:
        notes.append(f"format: {kind}")
        return marked_up.read_marked_up(path, text, kind)
    rows = listed.read_rows(path, topology.encoding, notes, text)
    if not rows:
        raise InputError(f"{path} has no links. Give one on each line, as in: 0 1")
    if kind != "matrix" and multiline.is_multiline(text, rows):
        notes.append("format: multiline adjacency list")
        return multiline.read_multiline(path, rows)
    if kind == "adjacency-list":
        return listed.read_adjacency_list(rows)
    if kind == "matrix" or (kind is None and listed.looks_like_matrix(path, rows)):
        return listed.read_adjacency(path, rows, notes)
    if kind != "edges" or not topology.format:
        listed.check_orientation(path, rows, notes)
    notes.append("format: edge list")
    return listed.read_edge_list(path, rows, topology.header, notes)


def _from_drawn(drawn: listed.Drawn, directed: bool | None) -> Graph:
    if directed is None:
        directed = drawn.directed and set(drawn.edges) != {(b, a) for a, b in drawn.edges}
    return Graph.from_names(drawn.edges, drawn.nodes, directed)


def _in_turn(scenario: Scenario, topology: Topology, notes: list[str]) -> Graph:
    """The union of a sequence of graphs."""
    nodes, turns, directed = [*(topology.nodes or ())], list[Sequence[Sequence[object]]](), topology.directed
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
    if topology.file is not None:
        return _from_drawn(_read_file(path, topology, notes), topology.directed), str(path)
    if topology.radius is None:
        raise InputError("topology.radius is missing, and positions need it. Add the longest length of a link.")
    rows = listed.read_rows(path, topology.encoding, notes)
    return _from_drawn(listed.read_positions(path, rows, topology.radius, topology.header, notes), False), str(path)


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
    twins = "".join(f" Note that {note.removeprefix('warning: ')}." for note in notes if "differ only" in note)
    shown = listing([f"{{{listing([graph.names[agent] for agent in part], 4)}}}" for part in parts], 6)
    raise InputError(
        f"{place}: the graph is not {'strongly ' * graph.directed}connected. Its {len(parts)} parts are {shown}. "
        f"{'Raise the radius' if topology.positions else 'Link them'}, "
        f"{'set topology.directed = false, ' * graph.directed}"
        'or set topology.component = "largest".' + twins
    )
