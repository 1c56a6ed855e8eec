"""Which entries cross which link, and the choice of a tree for that."""

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nrc_protocol.control import Schema
from nrc_scenarios.callables import numbered
from nrc_scenarios.dynamics import places_in_tree
from nrc_scenarios.fronts import Routes, plan_fronts
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.tree_choice import tree_for_sharing


def as_graph(drawn):
    return Graph.from_indices([str(node) for node in drawn], drawn.edges)


def fronts_on(tree, held, neighbours=()):
    parents = [place.parent for place in places_in_tree(tree)]
    schemas = [Schema([], held=own) for own in held]
    n = 1 + max(map(max, held))
    return plan_fronts(schemas, numbered(n), Routes(tree.names, parents, neighbours)), parents


def squares_sent(tree, held):
    fronts, _ = fronts_on(tree, held)
    return sum(len(entries) * (len(entries) + 19) for front in fronts for entries in front.below.values())


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 14))
def test_a_link_carries_just_what_is_held_on_both_sides(seed, agents):
    random = np.random.default_rng(seed)
    drawn = nx.compose(nx.path_graph(agents), nx.gnp_random_graph(agents, 0.15, seed))
    held = [sorted({agent, *random.integers(agents, size=2).tolist()}) for agent in range(agents)]
    graph = as_graph(drawn)
    tree = tree_for_sharing(graph, held)
    assert set(tree.links) <= set(graph.links) and nx.is_tree(nx.Graph(tree.links)) and tree.depth == graph.depth
    assert squares_sent(tree, held) <= squares_sent(graph.spanning_tree(), held)

    fronts, parents = fronts_on(tree, held, graph.out_neighbours)
    for agent, parent in enumerate(parents):
        if parent is not None:
            cut = nx.restricted_view(nx.Graph(tree.links), [], [(agent, parent)])
            sides = (set().union(*(held[one] for one in side)) for side in nx.connected_components(cut))
            assert fronts[agent].separator == fronts[parent].below[agent] == sorted(set.intersection(*sides))
    for entry in range(agents):
        exchanged = nx.empty_graph([agent for agent in range(agents) if entry in held[agent]])
        exchanged.add_edges_from(link for link in graph.links if entry in fronts[link[0]].beside[link[1]])
        assert nx.is_connected(exchanged)


def test_on_a_square_grid_the_chosen_tree_saves_a_good_share():
    drawn = nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10))
    held = [sorted([agent, *drawn[agent]]) for agent in drawn]
    graph = as_graph(drawn)
    assert squares_sent(tree_for_sharing(graph, held), held) < 0.8 * squares_sent(graph.spanning_tree(), held)
