"""CVXPY problems of agents with their own variables, drawn with every cone, and Clarabel's answer to the pooled one."""

from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

CONES = ("linear", "quadratic", "second-order", "exponential", "mixed")
ENDINGS = ("converged", "infeasible", "unbounded")


class Drawn(NamedTuple):
    problems: list
    coupling: list
    graph: nx.Graph
    cost_unit: float


def own_cost(random, cone, v):
    rows, centre = random.normal(size=(v.size + 1, v.size)), random.normal(size=v.size + 1)
    linear = random.normal(size=v.size) @ v
    choices = {
        "linear": [linear, cp.norm1(rows @ v - centre), cp.max(rows @ v - centre)],
        "quadratic": [linear + cp.sum_squares(rows @ v - centre), cp.sum(cp.huber(rows @ v - centre))],
        "second-order": [cp.norm(rows @ v - centre), linear + cp.quad_over_lin(v, v[0] + 6), cp.sum(cp.inv_pos(v + 6))],
        "exponential": [
            cp.log_sum_exp(rows @ v - centre),
            cp.sum(cp.logistic(rows @ v - centre)),
            linear - cp.sum(cp.log(v + 6)),
            linear + cp.sum(cp.exp(v)),
            linear - cp.sum(cp.entr(v + 5)),
        ],
    }[cone]
    return choices[random.integers(len(choices))]


def own_constraints(random, cone, v, inside):
    """`inside` meets them all. Some repeat others."""
    rows = random.normal(size=(int(random.integers(1, 4)), v.size))
    constraints = [v >= -5, v <= 5, rows @ v <= rows @ inside + random.exponential(1, len(rows))]
    if v.size > 1 and random.random() < 0.5:
        row = random.normal(size=v.size)
        constraints += [factor * row @ v == factor * row @ inside for factor in (1, 3)[: random.integers(1, 3)]]
    if cone == "second-order":
        constraints.append(cp.norm(v - inside) <= random.uniform(0.3, 3))
    if cone == "exponential" and random.random() < 0.5:
        constraints.append(cp.sum(cp.exp(v - inside)) <= v.size + random.uniform(0.3, 3))
    return constraints


def coupled(seed, cone, ending="converged", odd_units=False):
    """The same seed in odd units is the same problem."""
    random, unit_draws = np.random.default_rng(seed), np.random.default_rng([seed, 1])

    def units(count):
        return 10.0 ** (unit_draws.integers(-5, 6, count) * odd_units)

    def variable(size):
        return cp.multiply(1 / units(size), cp.Variable(size))

    agents, prices = int(random.integers(2, 7)), int(random.integers(1, 4))
    shared, shared_inside = variable(2), random.normal(size=2)
    is_shared, cost_unit = random.random() < 0.5, float(units(1)[0])
    problems, total, level = [], 0, 0
    for agent in range(agents):
        kind = CONES[random.integers(4)] if cone == "mixed" else cone
        own = variable(int(random.integers(1, 6)))
        own_inside = random.normal(size=own.size)
        v, inside = (cp.hstack([own, shared]), np.append(own_inside, shared_inside)) if is_shared else (own, own_inside)
        cost = own_cost(random, kind, v) if agent == 0 or random.random() < 0.85 else 0
        constraints = own_constraints(random, kind, v, inside)
        if ending == "unbounded" and agent < 2:  # each alone is held by the other's term
            trade = variable(1)
            cost, total = cost + (agent - 2) * trade[0], total + (1 - 2 * agent) * np.ones(prices) * trade[0]
            constraints.append(trade >= 0)
        problems.append(cp.Problem(cp.Minimize(cost_unit * cost), constraints))
        if agent == 0 or random.random() < 0.85:
            rows = random.normal(size=(prices, own.size))
            total, level = total + rows @ own, level + rows @ own_inside
    if ending == "infeasible":
        level = level - random.choice([300, 1e4])
    scales = units(prices)
    total = cp.multiply(scales, total)
    coupling = [total == scales * level] if random.random() < 0.5 else [total <= scales * (level + 0.1)]
    coupling += [2 * total[0] <= 2 * scales[0] * (level[0] + 0.1)] * (random.random() < 0.3)
    return Drawn(problems, coupling, nx.path_graph(agents), cost_unit)


def pooled(problems, coupling):
    constraints = [*coupling, *(constraint for problem in problems for constraint in problem.constraints)]
    whole = cp.Problem(sum(problem.objective for problem in problems), constraints)
    whole.solve(solver=cp.CLARABEL)
    return whole
