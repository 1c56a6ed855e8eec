"""Graphs made from a kind and a number of agents."""

from itertools import combinations
from math import isqrt, log, pi, sqrt

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, printable
from nrc_scenarios.graphs.graph import Graph, check_size, search
from nrc_scenarios.schema import Topology

_DRAWS = 200


def pairs_within(points: Array, radius: float) -> list[list[int]]:
    from scipy.spatial import KDTree

    tree, reach = KDTree(points), radius * (1 + 1e-12)  # so that rounding does not cut a link of exactly the radius
    check_size(len(points), (int(tree.count_neighbors(tree, reach)) - len(points)) // 2)
    pairs: list[list[int]] = tree.query_pairs(reach, output_type="ndarray").tolist()
    return pairs


def _lattice(count: int, wrap: bool) -> list[tuple[int, int]]:
    rows = next(side for side in range(isqrt(count), 0, -1) if count % side == 0)
    columns = count // rows
    return [
        (row * columns + column, (row + down) % rows * columns + (column + right) % columns)
        for row in range(rows)
        for column in range(columns)
        for down, right in ((0, 1), (1, 0))
        if wrap or (row + down < rows and column + right < columns)
    ]


def _random_graph(names: list[str], topology: Topology, seed: int) -> Graph:
    count = len(names)
    random = np.random.default_rng([seed, 1])
    share = min(1.0, 2 * log(count + 1) / count)  # twice what connects a large random graph
    for _ in range(_DRAWS):
        if topology.kind == "geometric":
            pairs = pairs_within(random.random((count, 2)), topology.radius or 1.1 * sqrt(share / pi))
        else:
            import networkx

            chance = topology.probability or share
            check_size(count, int(chance * count * (count - 1) / 2))
            pairs = networkx.fast_gnp_random_graph(count, chance, seed=int(random.integers(2**31))).edges
        graph = Graph.from_indices(names, pairs)
        if topology.component == "largest" or len(search(graph.out_neighbours, 0)) == count:
            return graph
    key = "radius" if topology.kind == "geometric" else "probability"
    raise InputError(f"none of {_DRAWS} random {topology.kind} graphs was connected. Raise topology.{key}.")


def generate(topology: Topology, seed: int) -> Graph:
    kind = topology.kind
    given = [printable(str(node)) for node in topology.nodes or ()]
    count = len(given) or topology.agents
    if len(set(given)) < len(given):
        raise InputError("topology.nodes has a name twice. List each agent once.")
    check_size(count or 0, 0)
    if count is None:
        raise InputError(f"topology.agents is missing, and a {kind} needs it. Add it, as in agents = 30.")
    if topology.directed and kind != "ring":
        raise InputError(f"topology.directed: a {kind} has no direction. Remove the key, or list the edges.")
    names = given or [str(agent) for agent in range(count)]
    if kind in ("geometric", "erdos-renyi"):
        return _random_graph(names, topology, seed)
    if kind in ("grid", "torus"):
        return Graph.from_indices(names, _lattice(count, wrap=kind == "torus"))
    if kind == "complete":
        check_size(count, count * (count - 1) // 2)
        return Graph.from_indices(names, combinations(range(count), 2))
    if kind == "star":
        return Graph.from_indices(names, ((0, leaf) for leaf in range(count)))
    chain = ((agent, (agent + 1) % count) for agent in range(count - (kind == "path")))
    return Graph.from_indices(names, chain, bool(topology.directed))
