"""Conic problems whose verdict is known by construction, in any units and with rounded zeros.

Each cone gets a slack s and a multiplier z with s · z = 0. The constants then make a drawn point feasible with those
slacks, and the costs make it optimal with those multipliers. A further coupling inequality can leave all but no room,
or just none. For an unbounded problem, the cost falls along a direction that leads into every cone.
"""

from itertools import product
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np

KINDS = ("linear", "quadratic", "second-order", "semidefinite", "exponential", "power", "mixed")
CASES = ("feasible", "barely feasible", "barely infeasible", "unbounded")
STATUS = dict(zip(CASES, ("converged", "converged", "infeasible", "unbounded"), strict=True))
SPREADS = (0, 2, 4, 8)  # Units range from 10 to the minus this, to 10 to this.


class Rows(NamedTuple):
    """One cone: a slack on its boundary, a multiplier that is orthogonal to that, and a point inside."""

    slack: np.ndarray
    multiplier: np.ndarray
    inside: np.ndarray
    constrain: object  # It takes an expression of the slack, and a function that draws units.


def zero(random):
    return Rows(np.zeros(1), random.normal(size=1), np.zeros(1), lambda s, units: units(1)[0] * s == 0)


def nonnegative(random):
    return Rows(np.zeros(1), random.uniform(0.3, 2, 1), np.ones(1), lambda s, units: units(1)[0] * s >= 0)


def second_order(random):
    tail = random.normal(size=random.integers(1, 4))
    slack = np.append(np.linalg.norm(tail), tail)

    def constrain(s, units):
        s = units(1)[0] * s
        return cp.SOC(s[0], s[1:])

    return Rows(slack, np.append(slack[0], -tail), np.eye(len(slack))[0], constrain)


def semidefinite(random):
    order = int(random.integers(2, 5))
    basis = np.linalg.qr(random.normal(size=(order, order)))[0]
    rank = random.integers(1, order)
    slack, multiplier = (part @ part.T for part in (basis[:, :rank], basis[:, rank:]))
    rows, columns = np.triu_indices(order)
    places = np.zeros((order, order), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))

    def constrain(s, units):
        roots = np.sqrt(units(order))
        return cp.multiply(np.outer(roots, roots), cp.reshape(s[places.ravel()], (order, order), order="C")) >> 0

    is_diagonal = rows == columns
    return Rows(slack[rows, columns], multiplier[rows, columns] * (2 - is_diagonal), 1.0 * is_diagonal, constrain)


def exponential(random):
    t = random.normal()
    slack = np.array([t, 1, np.exp(t)])
    multiplier = np.array([-1, t - 1, np.exp(-t)])
    return Rows(slack, multiplier, np.array([-1, 0.5, 1.3]), lambda s, units: cp.ExpCone(*(units(1)[0] * s)))


def power(random):
    a = random.uniform(0.05, 0.95)
    u, v = random.uniform(0.3, 3, 2)
    mean = u**a * v ** (1 - a)

    def constrain(s, units):
        first, second = units(2)
        return cp.PowCone3D(first * s[0], second * s[1], first**a * second ** (1 - a) * s[2], a)

    return Rows(
        np.array([u, v, mean]), np.array([a * mean / u, (1 - a) * mean / v, -1]), np.array([1, 1, 0]), constrain
    )


CURVED = {"second-order": second_order, "semidefinite": semidefinite, "exponential": exponential, "power": power}


class Drawn(NamedTuple):
    problems: list
    coupling: list
    graph: nx.Graph
    status: str
    least: float  # It is the least cost, where there is one.
    cost_terms: float  # A tolerance is relative to this.


def drawn(seed, kind, case, spread=0, rounded_zeros=False, local=False):
    """If it is `local`, each shared variable and each price is of only a few agents, on a deeper tree."""
    random, unit_draws, noise, places = (np.random.default_rng([seed, part]) for part in range(4))

    def units(count):
        return 10.0 ** unit_draws.uniform(-spread, spread, count)

    def sparse(*shape):
        return random.normal(size=shape) * (random.random(shape) < 0.6)

    def rounded(numbers):
        """A row of nothing but rounded zeros would be a real constraint in other units, so it stays 0."""
        errors = rounded_zeros * 1e-17 * noise.normal(size=numbers.shape) * numbers.any(axis=-1, keepdims=True)
        return np.where(numbers == 0, errors, numbers)

    def variable(size):
        """Also its optimal value, and the way from there into every cone."""
        return cp.multiply(1 / units(size), cp.Variable(size)), sparse(size), random.uniform(0.5, 1.5, size)

    is_endless = case == "unbounded"
    agents = int(random.integers(2, 6))
    shared = [variable(int(random.integers(1, 4)))] if random.random() < 0.6 else []
    prices = random.normal(size=random.integers(0, 3))
    holders, has_term, graph = [range(agents)] * len(shared), np.ones((agents, len(prices))), nx.path_graph(agents)
    if local:
        agents += 3
        shared = [variable(int(random.integers(1, 4))) for _ in range(agents - 2)]
        holders = [(places.integers(agents) + places.choice(4, places.integers(2, 4), False)) % agents for _ in shared]
        prices = random.normal(size=3)
        has_term = abs(np.arange(agents)[:, None] - places.integers(agents, size=3)) <= 1
        graph = nx.empty_graph(agents)
        graph.add_edges_from((agent, max(agent - int(places.integers(1, 3)), 0)) for agent in range(1, agents))
    cost_unit = units(1)[0]
    problems, terms, tight_terms = [], [], []
    least = cost_terms = tight_size = 0.0
    for agent in range(agents):
        held = [
            variable(int(random.integers(2, 6))),
            *(one for one, who in zip(shared, holders, strict=True) if agent in who),
        ]
        v = cp.hstack([part[0] for part in held])
        best, inward = (np.concatenate([part[field] for part in held]) for field in (1, 2))

        def rows_along(change, inward=inward):
            """Draws rows whose values change by that much along `inward`."""
            rows = sparse(len(change), len(inward))
            column = random.integers(len(inward))
            rows[:, column] = 0
            rows[:, column] = (change - rows @ inward) / inward[column]
            return rows

        makers = [nonnegative] * random.integers(2, 6) + [zero] * random.integers(0, 2)
        for _ in range(random.integers(1, 4) if kind not in KINDS[:2] else 0):
            makers.append(CURVED.get(kind) or random.choice(list(CURVED.values())))
        coupling_rows = rows_along(np.zeros(len(prices))) * has_term[agent][:, None]
        gradient = -prices @ coupling_rows
        tight = np.zeros(len(best))
        constraints = [] if is_endless else [v >= -10, v <= 10]
        for place, make in enumerate(makers):
            cone = make(random)
            is_active = place == 0 or make is zero or random.random() < 0.6
            slack = cone.slack if is_active else cone.inside
            rows = rows_along(cone.inside)
            affine = rounded(np.column_stack((rows, slack - rows @ best)))
            constraints.append(cone.constrain(affine[:, :-1] @ v + affine[:, -1], units))
            if is_active:
                gradient += random.uniform(0.3, 2) * cone.multiplier @ rows
                tight += random.uniform(0.3, 2) * cone.multiplier @ rows

        curvature = (kind in ("quadratic", "mixed")) * np.abs(sparse(len(best)))
        cost = 0
        if is_endless:
            gradient -= (gradient @ inward + random.uniform(0.1, 1)) * inward / (inward @ inward)
            cost = cp.square(v[0] / inward[0] - v[1] / inward[1]) if curvature.any() else 0
        elif curvature.any():
            cost = curvature @ cp.square(v - best)
        problems.append(cp.Problem(cp.Minimize(cost_unit * (cost + rounded(gradient) @ v)), constraints))
        least += cost_unit * gradient @ best
        cost_terms += cost_unit * np.abs(gradient) @ np.abs(best)
        terms += [rounded(coupling_rows) @ v - coupling_rows @ best] if len(prices) else []
        tight_terms.append(rounded(tight) @ v - tight @ best)  # It is at least 0 wherever the own constraints hold.
        tight_size += np.abs(tight).sum()

    coupling = [cp.multiply(units(len(prices)), sum(terms)) == 0] if terms else []
    if case.startswith("barely"):
        room = 10 ** random.uniform(-5, -3) * tight_size * (1 if case == "barely feasible" else -1)
        coupling.append(units(1)[0] * (sum(tight_terms) - room) <= 0)
    return Drawn(problems, coupling, graph, STATUS[case], least, cost_terms or cost_unit)


SETTINGS = list(product(SPREADS, (False, True), CASES, KINDS))


def numbered(number, local=False):
    """Goes through all settings in turn, each time with a new seed."""
    spread, rounded_zeros, case, kind = SETTINGS[number * 31 % len(SETTINGS)]
    return drawn(number, kind, case, spread, rounded_zeros, local)


def is_right(problem, status, value):
    if status != problem.status:
        return False
    return status != "converged" or abs(value - problem.least) <= 2e-6 * problem.cost_terms


def clarabels_answer(problem):
    """Returns the status, in our words, and the value that Clarabel finds for the pooled problem."""
    constraints = [*problem.coupling, *(row for own in problem.problems for row in own.constraints)]
    whole = cp.Problem(sum(own.objective for own in problem.problems), constraints)
    try:
        whole.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return "failed", None
    return whole.status.replace("_inaccurate", "").replace("optimal", "converged"), whole.value
