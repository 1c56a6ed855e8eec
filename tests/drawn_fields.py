"""Smooth problems in which each agent uses a few entries of x, in odd units and from far away."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nrc
from drawn import least_squares, log_cosh, poisson, pseudo_huber, summed

LIMITS = ("none", "bounds", "l1", "shared row", "private rows", "private balls")


def squares(t, y):
    return (t - y) ** 2, *least_squares(t, y)[1:]


class Field(NamedTuple):
    costs: list
    graph: nx.Graph
    x0: np.ndarray
    uses: list
    shared: dict  # These arguments are the same with and without `uses`.
    own: dict  # It has, by agent, a function that makes a constraint from the matrix that picks its entries.

    def solve(self, **keys):
        constraints = {agent: make(np.eye(len(self.uses[agent]))) for agent, make in self.own.items()}
        keys = {"engine": "in-process", "constraints": constraints or None, **self.shared, **keys}
        return nrc.minimize(self.costs, self.graph, self.x0, uses=self.uses, **keys)

    def solve_whole(self):
        """The same with costs of the whole of x, which are summed as dense matrices."""
        picks = [np.eye(len(self.x0))[own] for own in self.uses]
        costs = [_of_all(cost, pick) for cost, pick in zip(self.costs, picks, strict=True)]
        constraints = {agent: make(picks[agent]) for agent, make in self.own.items()}
        keys = {"engine": "in-process", "method": "tree", "constraints": constraints or None, **self.shared}
        return nrc.minimize(costs, self.graph, self.x0, **keys)


def _of_all(cost, pick):
    def whole(x):
        value, gradient, hessian = cost(pick @ x)
        return value, gradient @ pick, pick.T @ hessian @ pick

    return whole


def _ball(centre, units):
    def make(pick):
        scaled = pick / units[:, None]
        return NonlinearConstraint(
            lambda x: np.sum((scaled @ x - centre) ** 2),
            -np.inf,
            1.0,
            jac=lambda x: 2 * (scaled @ x - centre) @ scaled,
            hess=lambda x, weights: 2 * weights[0] * scaled.T @ scaled,
        )

    return make


def field(seed, limits="none"):
    random = np.random.default_rng(seed)
    agents = int(random.integers(4, 9))
    n = 2 * agents
    graph = nx.empty_graph(agents)
    graph.add_edges_from((agent, max(agent - int(random.integers(1, 3)), 0)) for agent in range(1, agents))
    graph.add_edge(*random.choice(agents, 2, replace=False).tolist())
    others = ((2 * agent + random.integers(-4, 6, 2)) % n for agent in range(agents))
    uses = [random.permutation(list({2 * at, 2 * at + 1, *near})).tolist() for at, near in enumerate(others)]

    units = 10.0 ** random.uniform(-1, 1, n) ** int(random.choice([1, 3])) * 10.0 ** random.integers(-2, 3)
    truth = random.normal(size=n)
    loss = (pseudo_huber, log_cosh, poisson, squares)[random.integers(4)]
    costs = []
    for own in uses:
        design = random.normal(size=(12, len(own))) / 2
        mean = design @ truth[own]
        target = random.poisson(np.exp(mean)) + 0.5 if loss is poisson else mean + random.normal(size=12)
        costs.append(summed(loss, design / units[own], target))

    inside = truth + random.normal(size=n) / 2
    shared, own = {}, {}
    if limits == "bounds":
        shared["bounds"] = Bounds(
            (inside - 0.3) * units, np.where(random.random(n) < 0.5, inside + 0.3, np.inf) * units
        )
    elif limits == "l1":
        shared["l1"] = random.uniform(0, 0.5, n) / units
    elif limits == "shared row":
        row = (random.random(n) < 0.3) | (np.arange(n) < 2)
        shared["constraints"] = LinearConstraint(row / units, row @ inside, row @ inside)
    for agent in range(0, agents, 2) if limits.startswith("private") else ():
        entries = uses[agent]
        rows = random.normal(size=(2, len(entries)))
        ends = rows @ inside[entries] + [0, 0.1]
        linear = lambda pick, a=rows / units[entries], b=ends: LinearConstraint(a @ pick, [b[0], -np.inf], b)  # noqa: E731
        own[agent] = linear if limits == "private rows" else _ball(inside[entries], units[entries])
    x0 = units * random.normal(size=n) * random.choice([0, 1, 5 if loss is poisson else 100])
    return Field(costs, graph, x0, uses, shared, own)
