"""Picks the reader of a graph file. A list of links is read as a table is, with the same guesses."""

from pathlib import Path

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import read_text, suffix_of
from nrc_scenarios.graphs import listed, marked_up, matrices, multiline
from nrc_scenarios.graphs.bulk import check_bulk
from nrc_scenarios.graphs.graph import Drawn
from nrc_scenarios.schema import Topology

_BY_SUFFIX = {
    ".graphml": "graphml", ".gexf": "gexf", ".gml": "gml", ".dot": "dot", ".gv": "dot", ".json": "json",
    ".adjlist": "adjacency-list", ".edges": "edges", ".edgelist": "edges", ".mtx": "matrix-market",
}  # fmt: skip


def read_graph_file(path: Path, topology: Topology, notes: list[str]) -> Drawn:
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


def read_positions_file(path: Path, topology: Topology, notes: list[str]) -> Drawn:
    if topology.radius is None:
        raise InputError("topology.radius is missing, and positions need it. Add the longest length of a link.")
    rows = listed.read_rows(path, topology.encoding, notes)
    return listed.read_positions(path, rows, topology.radius, topology.header, notes)
