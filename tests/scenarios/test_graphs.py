import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from nrc_scenarios import mixing
from nrc_scenarios.plan import make_plan
from support import solve

WRITERS = {
    "g.edgelist": nx.write_edgelist,
    "g.txt": lambda graph, path: nx.write_edgelist(graph, path, data=False, delimiter="\t"),
    "g.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "g.xlsx": lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path, index=False),
    "m.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "g.adjlist": nx.write_adjlist,
    "g.graphml": nx.write_graphml,
    "g.gexf": nx.write_gexf,
    "g.net": nx.write_pajek,
    "g.dot": nx.nx_pydot.write_dot,
    "g.json": lambda graph, path: Path(path).write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
}
NUMBERING = {"g.gml": nx.write_gml, "m.txt": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph))}


def plan(method="guarded", **topology):
    return make_plan(nrc.Scenario(topology=topology, cost={"kind": "exponential"}, algorithm={"name": method}))


def from_text(text, name="g.txt", **keys):
    Path(name).write_text(text, encoding="utf-8")
    return plan(**keys, file=name).graph


def links(graph):
    return {frozenset((graph.names[a], graph.names[b])) for a, b in graph.links}


@settings(max_examples=150)
@given(
    st.integers(2, 9),
    st.integers(0, 1000),
    st.sampled_from([*WRITERS, *NUMBERING]),
    st.sampled_from([int, lambda k: k + 1, "site_{}é".format]),
)
def test_random_graphs_read_back(count, seed, name, label):
    graph = nx.compose(nx.path_graph(count), nx.gnp_random_graph(count, 0.3, seed))
    graph = graph if name in NUMBERING else nx.relabel_nodes(graph, label)
    (WRITERS | NUMBERING)[name](graph, name)
    try:
        read = plan(file=name).graph
    except nrc.InputError as error:
        assert "may count the agents" in str(error)
    else:
        assert links(read) == {frozenset(map(str, edge)) for edge in graph.edges}
        assert read.diameter == nx.diameter(graph)


@pytest.mark.parametrize(
    "text",
    [
        "# FromNodeId\tToNodeId\n1\t2\n2\t1\n2\t3\n3\t3\n3\t10\n",
        "Source,Target,Type,Id,Weight\n1,2,Undirected,0,1.0\n2,3,Undirected,1,1.0\n3,10,Undirected,2,1.0\n",
        "Our lab\nfrom;to;length\n1;2;0,5\n2;3;1,5\n3;10;2\n",
        "1.000000000000000000e+00 2.000000000000000000e+00\n2.0 3.0\n3 10\n",
        "1 2 {'weight': 1, 'a': 2}\n2 3 {}\n3 10 {'weight': 3}\n",
        "1 2 7 2001\n2 3 7 2002\n3 10 7 2003\n2 1 7 2004\n",
        "1 2 0.5\n2 3 0.5\n3 10 0.5\n",
        'graph { node [shape=box]; 2 -- {1 3}; subgraph s { 3:p -- "10" } }',
        'graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] node [ id 3 ] node [ id 10 ]\n'
        "edge [ source 1 target 2 ] edge [ source 2 target 1 ] edge [ source 2 target 3 ] edge [ source 3 target "
        "10 ] ]",
    ],
)
def test_ordinary_files(text):
    graph = from_text(text)
    assert (graph.names, graph.links) == (["1", "2", "3", "10"], [(0, 1), (1, 2), (2, 3)])


def test_names_keep_their_order_of_appearance():
    assert from_text("New York,Oslo\nOslo,Bern\n").names == ["New York", "Oslo", "Bern"]


def test_positions():
    Path("p.txt").write_text("id x y\n1 0 0\n2 3 4\n3 6 8\n")
    assert plan(positions="p.txt", radius=5.0).graph.links == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a b\nb c\nx y\n", r"not connected.*\{a, b, c\}, \{x, y\}"),
        ("0 1\n2\n1 2\n", "line 2"),
        ("NaN,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", "line 1.*not a number"),
        ("4 3\n1 2\n2 3\n3 4\n", "line 1.*header"),
        ("digraph { a -> b -> c -> a }", "robust"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("<graphml>" + "<a>" * 99, "limit"),
        ("<graphml><graph>", "line 1"),
        ("<graphml><graph/><graph/></graphml>", "a second graph"),
        ("graph { a -- b } graph { b -- c }", "2 graphs"),
        ("0,1,2,3\n1,2,3,0\n", "Transpose"),
        ("graph [ x 1 " + "a [ " * 999, "limit"),
        ("*vertices 999999999\n", "limit"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(nrc.InputError, match=said):
        from_text(text)


@pytest.mark.parametrize(
    ("text", "count", "said"),
    [
        ("a b\nb #c\n#c d\nd a\n", 4, "line 3 starts like a comment"),
        ("a b\nb d\n#c d\n", 2, "line 3 is skipped as a comment"),
        ("source,target\nRiga,Bern\nBern,riga\n", 2, "'Riga' and 'riga' differ only in case"),
        ("0 1 2\n1 2 0\n", 2, "Transpose"),
    ],
)
def test_a_doubtful_reading_is_warned_of(text, count, said):
    Path("g.txt").write_text(text)
    assert len(plan(file="g.txt").graph.links) == count and said in plan(file="g.txt").warnings[0]


@pytest.mark.parametrize(("name", "write"), [("g.adjlist", nx.write_adjlist), ("g.edges", nx.write_edgelist)])
def test_agents_that_are_named_by_pairs(name, write):
    write(grid := nx.grid_2d_graph(2, 3), name)
    assert links(plan(file=name).graph) == {frozenset(map(str, edge)) for edge in grid.edges}


def test_gml_keeps_the_integer_names_that_networkx_gave():
    nx.write_gml(nx.Graph([(0, 2), (0, 3), (3, 1)]), "g.gml")
    assert plan(file="g.gml").graph.links == [(0, 2), (0, 3), (1, 3)]


def test_matlab_and_matrix_market_graphs():
    matrix = nx.to_scipy_sparse_array(nx.path_graph(4))
    scipy.io.savemat("g.mat", {"Problem": {"A": matrix, "name": "path"}})
    scipy.io.mmwrite("g.mtx", matrix)
    for name in ("g.mat", "g.mtx"):
        assert (plan(file=name).graph.names, plan(file=name).graph.links) == (list("1234"), [(0, 1), (1, 2), (2, 3)])


def test_nodes_name_the_agents_of_a_kind():
    assert plan(kind="star", nodes=["hub", "b", 7]).graph.names == ["hub", "b", "7"]
    with pytest.raises(nrc.InputError, match="agents is 4"):
        plan(kind="ring", nodes=[1, 2, 3], agents=4)


def test_graphml_directions():
    def edge(a, b, more=""):
        return f'<edge source="{a}" target="{b}" {more}/>'

    nested = '<node id="a"><graph edgedefault="directed"/></node><node id="b"/><node id="c"/>'
    head, one_way = f'<graphml><graph edgedefault="undirected">{nested}', 'directed="1"'
    assert not from_text(head + edge("a", "b") + edge("b", "c") + "</graph></graphml>").directed
    ring = "".join(edge(a, b, one_way) for a, b in ("ab", "bc", "ca"))
    assert from_text(head + ring + "</graph></graphml>", method="robust").directed


def test_the_largest_part():
    assert from_text("a b\nx y\ny z\n", component="largest").names == ["x", "y", "z"]


@pytest.mark.parametrize(
    ("kind", "agents", "count"),
    [
        ("ring", 1, 0),
        ("ring", 2, 1),
        ("torus", 4, 4),
        ("torus", 12, 24),
        ("grid", 12, 17),
        ("star", 5, 4),
        ("complete", 4, 6),
        ("path", 3, 2),
    ],
)
def test_generated_graphs_work(kind, agents, count):
    result = solve(nrc.Scenario(topology={"kind": kind, "agents": agents}, cost={"kind": "exponential"}))
    assert (result.links, result.status) == (count, "converged")


def test_rounded_weights_are_repaired():
    Path("w.csv").write_text("0.6667,0.3333,0\n0.3333,0.3333,0.3333\n0,0.3333,0.6667\n")
    assert "repaired" in plan(kind="path", agents=3, weights="w.csv").warnings[0]


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ([[0.5, 0.5, 0], [0.5, 0.3, 0.3], [0, 0.3, 0.7]], "row 2.*sum to 1.1"),
        ([[0.5, 0.5, 0], [0.2, 0.5, 0.3], [0, 0.3, 0.7]], "symmetric"),
        ([[0.4, 0.3, 0.3], [0.3, 0.4, 0.3], [0.3, 0.3, 0.4]], "no link"),
        ([[1, 0, 0], [0, 1, 0], [0, 0, 1]], "eigenvalue"),
        ([[1]], "3 agents"),
        ([[0.5, float("nan"), 0]] * 3, r"weights\[0\]\[1\] is nan, but should be a finite number"),
    ],
)
def test_wrong_weights_are_refused(weights, said):
    with pytest.raises(nrc.InputError, match=said):
        plan(kind="path", agents=3, weights=weights)


def test_optimal_weights_reach_the_known_optimum():
    assert plan(kind="path", agents=9, weights="optimal").facts.rho == pytest.approx(np.cos(np.pi / 9), abs=1e-4)


@pytest.mark.parametrize("kind", ["ring", "erdos-renyi", "star"])
def test_sparse_eigenvalues_agree_with_dense_ones(kind, monkeypatch):
    dense = plan(kind=kind, agents=400).facts
    monkeypatch.setattr(mixing, "DENSE_AGENTS", 10)
    assert 1 - plan(kind=kind, agents=400).facts.rho == pytest.approx(1 - dense.rho, rel=0.01)


@pytest.mark.parametrize("name", ["g.adjlist", "g.txt"])
@pytest.mark.parametrize("delimiter", " ,")
@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.karate_club_graph(), nx.star_graph(list("abcd"))], ids=len)
def test_a_multiline_adjacency_list_is_read_or_if_damaged_refused(graph, delimiter, name):
    nx.write_multiline_adjlist(graph, name, delimiter=delimiter)
    scenario = nrc.Scenario(topology={"file": name}, cost={"kind": "quadratic"})
    read = make_plan(scenario).graph
    assert {frozenset(read.names[end] for end in link) for link in read.links} == {
        frozenset(map(str, edge)) for edge in graph.edges
    }
    lines = Path(name).read_text().splitlines()
    Path(name).write_text("\n".join(lines[:4] + lines[5:]))
    with pytest.raises(nrc.InputError, match=r"line 4: this is a multiline"):
        make_plan(scenario)
