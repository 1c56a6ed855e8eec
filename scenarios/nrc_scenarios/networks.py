"""A networkx graph as a scenario's [topology], and what the user gives for each of its nodes."""

from collections.abc import Mapping
from typing import Any

from nrc_agent.common.errors import InputError, listing, printable
from nrc_agent.common.keys import Tables


def node_names(graph: Any) -> dict[Any, str]:
    if not (hasattr(graph, "nodes") and hasattr(graph, "is_directed")):
        raise InputError(f"graph is a {type(graph).__name__}. Pass a networkx graph, such as networkx.cycle_graph(5).")
    names = {node: printable(str(node)) for node in graph.nodes}
    if len({*names.values()}) < len(names):
        raise InputError("two of the graph's nodes have the same name as text. Relabel them.")
    return names


def topology_of(graph: Any) -> Tables:
    names = node_names(graph)
    edges = [[names[a], names[b]] for a, b in graph.edges()]
    return {"nodes": list(names.values()), "edges": edges, "directed": graph.is_directed()}


def in_order(given: Any, graph: Any, noun: str) -> list[Any]:
    """From a dict by node, or a list in the graph's order."""
    nodes = list(graph.nodes)
    if isinstance(given, Mapping):
        if odd := [node for node in nodes if node not in given] + [key for key in given if key not in nodes]:
            raise InputError(f"the {noun}s and the graph's nodes differ in {listing(odd)}. Give each node one {noun}.")
        return [given[node] for node in nodes]
    ordered = list(given) if hasattr(given, "__iter__") else [given]
    if len(ordered) != len(nodes):
        raise InputError(f"there are {len(ordered)} {noun}s, but the graph has {len(nodes)} nodes. Give each node one.")
    return ordered
