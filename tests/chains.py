"""CVXPY problems in which each agent shares a few variables with the next."""

import cvxpy as cp
import networkx as nx
import numpy as np

import nrc


def chain(agents, width=3):
    """Each agent keeps its own vector near a wish, near the one before, and above a floor."""
    random = np.random.default_rng(0)
    vectors = [cp.Variable(width, name=f"v {agent}") for agent in range(agents)]
    problems = []
    for agent, own in enumerate(vectors):
        spare = cp.Variable(name="spare")
        cost = cp.sum_squares(own - random.normal(size=width)) + cp.square(spare - 1)
        if agent:
            cost += cp.sum_squares(own - vectors[agent - 1])
        problems.append(cp.Problem(cp.Minimize(cost), [own >= spare - 1.2]))
    return problems


def pooled(problems, coupling=()):
    rows = [*coupling, *(row for problem in problems for row in problem.constraints)]
    whole = cp.Problem(sum(problem.objective for problem in problems), rows)
    return whole.solve(solver=cp.CLARABEL)


def solve(problems, graph=None, **keys):
    graph = nx.path_graph(len(problems)) if graph is None else graph
    return nrc.solve(problems, graph, **{"engine": "in-process", **keys})


def platoon(agents=4, **keys):
    return nrc.Scenario.load("platoon").set({"topology.agents": agents, **keys})
