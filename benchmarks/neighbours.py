"""Variables that only some agents hold: the race against a tuned ADMM, growth with the network, and the tree."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import cvxpy as cp
import networkx as nx
import numpy as np
import psutil

import nrc
from harness import spread
from nrc_agent.conic.records import Reduced
from nrc_protocol.control import Schema
from nrc_scenarios.bundled.platoon_vehicles import make
from nrc_scenarios.fronts import Routes, plan_fronts
from nrc_scenarios.graphs.graph import Graph, search
from nrc_scenarios.tree_choice import tree_for_sharing

ACCURACY = 1e-12  # This is the relative MSE at which a method has arrived.


def platoon(agents):
    return nrc.Scenario.load("platoon").set({"topology.agents": agents})


def drawn_lines(buses):
    """Returns a graph like a transmission grid's: the shortest tree among drawn places, and a third more lines."""
    random = np.random.default_rng(0)
    places = random.random((buses, 2))
    near = nx.random_geometric_graph(buses, 2.5 / buses**0.5, pos=dict(enumerate(places)))
    for start, end in near.edges:
        near[start][end]["weight"] = np.linalg.norm(places[start] - places[end])
    lines = nx.minimum_spanning_tree(near)
    others = [line for line in near.edges if not lines.has_edge(*line)]
    lines.add_edges_from(others[place] for place in random.choice(len(others), buses // 3, replace=False))
    return nx.Graph(lines.edges)


def drawn_grid(buses):
    """Returns a DC power flow with an agent for each bus. Every third bus has a plant."""
    random = np.random.default_rng(0)
    graph = drawn_lines(buses)
    angles = {bus: cp.Variable(name=f"angle {bus}") for bus in graph}
    problems = {}
    for bus in graph:
        flows = [angles[bus] - angles[other] for other in graph[bus]]
        power = cp.Variable()
        limits = [power - sum(flows) == random.uniform(0.2, 1), power >= 0, power <= (4 if bus % 3 == 0 else 0)]
        limits += [flow <= 2.5 for flow in flows]
        if bus == 0:
            limits.append(angles[bus] == 0)
        problems[bus] = cp.Problem(cp.Minimize(random.uniform(1, 4) * power + power**2 / 2), limits)
    return nrc.Scenario.from_problems(problems, graph)


def bench_rivals(_options):
    """Each method then runs in processes for as many rounds as it needed."""
    warnings.simplefilter("ignore")
    for title, scenario in (("a platoon of 8", platoon(8)), ("30", platoon(30)), ("a grid of 30", drawn_grid(30))):
        for trial in nrc.compare(scenario, ["interior-point", "admm"], tune=True, rounds=1000, target=ACCURACY).trials:
            if not trial.rounds:
                print(f"{title}, {trial.label}: not in 1,000 rounds; {trial.relative_mse**0.5:.0e} off", flush=True)
                continue
            seconds = [nrc.run(trial.source, rounds=trial.rounds).seconds["rounds"] for _ in range(3)]
            print(
                f"{title}, {trial.label}: {trial.rounds} rounds, {trial.bytes / 1e6:.2f} MB, {spread(seconds, ' s')}",
                flush=True,
            )


def _for_each_pass(agents):
    """Returns the bytes on a link, and the CPU seconds of all agents, in the in-process engine."""
    began = time.process_time()
    result = nrc.run(platoon(agents), engine="in-process")
    cpu_share = (time.process_time() - began) / result.seconds["total"]
    passes = result.rounds / (2 * (agents // 2))
    print(f"{agents} vehicles: {result.status} in {passes:.1f} passes, {result.bytes / 1e6:.2f} MB", flush=True)
    return np.array([result.bytes / (agents - 1), cpu_share * result.seconds["rounds"]]) / passes


def _peak_memory(agents):
    """Returns the most bytes that any agent's process has held in five passes."""
    warnings.simplefilter("ignore")
    # The agents get matrices, and so need not each import CVXPY.
    vehicles = [make(agent) for agent in range(agents)]
    problems = [vehicle.problem for vehicle in vehicles]
    first = {}
    for agent, vehicle in enumerate(vehicles):
        for plan in vehicle.shared:
            if first.setdefault(plan.name(), plan) is not plan:
                tied = [*problems[agent].constraints, plan == first[plan.name()]]
                problems[agent] = cp.Problem(problems[agent].objective, tied)
    patience = {"run.start_timeout": 900, "run.timeout": 120}
    peak = 0
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(nrc.solve, problems, nx.path_graph(agents), rounds=5 * agents, set=patience)
        while wait([run], timeout=0.2).not_done:
            with suppress(psutil.NoSuchProcess):
                peak = max([peak, *(child.memory_info().rss for child in psutil.Process().children(recursive=True))])
    assert run.result().status == "round-limit"
    return peak


def bench_platoon(_options):
    small, large = (np.append(_for_each_pass(agents), _peak_memory(agents)) for agents in (30, 300))
    titles = ("bytes on a link for each pass", "CPU seconds of all agents for each pass", "an agent's bytes of memory")
    for title, one, other in zip(titles, small, large, strict=True):
        print(f"{title}: {one:.3g} with 30 vehicles and {other:.3g} with 300; ratio {other / one:.2f}", flush=True)


def numbers_in_a_pass(tree, root, held):
    """Returns those that go up all links, and the most entries on one link."""
    parents = [None] * len(held)
    for agent, (_, before) in search(tree.out_neighbours, root).items():
        parents[agent] = None if agent == root else before
    whole = Schema([str(entry) for entry in range(len(held))])
    fronts = plan_fronts([Schema([], held=own) for own in held], whole, Routes(tree.names, parents))
    widths = [len(front.separator) for front, parent in zip(fronts, parents, strict=True) if parent is not None]
    return sum(map(Reduced.size, widths)), max(widths)


def print_tree_saving(title, lines):
    graph = Graph.from_indices([str(bus) for bus in range(len(lines))], lines.edges)
    held = [sorted([bus, *others]) for bus, others in enumerate(graph.out_neighbours)]
    chosen = tree_for_sharing(graph, held)
    first, first_width = numbers_in_a_pass(graph.spanning_tree(), graph.centre, held)
    last, last_width = numbers_in_a_pass(chosen, chosen.centre, held)
    # A breadth-first tree from another root is deeper, and so costs rounds.
    roots = np.random.default_rng(0).choice(len(held), min(len(held), 30), replace=False).tolist()
    by_root = [numbers_in_a_pass(graph, root, held)[0] for root in roots]
    print(
        f"{title}: the chosen tree sends {last / first:.2f} of a breadth-first one's numbers, with at most "
        f"{last_width} entries on a link against {first_width}, at the depth {chosen.depth} against {graph.depth}. "
        f"The best of {len(roots)} other roots alone gives {min(by_root) / first:.2f}",
        flush=True,
    )


def bench_tree(_options):
    for buses in (100, 1000):
        print_tree_saving(f"a drawn grid of {buses:,} buses", drawn_lines(buses))
    print_tree_saving("a field of 10 by 10", nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10)))
