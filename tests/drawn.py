"""Seeded problems that are hard in ordinary ways, with answers from 60-digit arithmetic."""

import tempfile
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path

import networkx as nx
import numpy as np

import nrc

GRAPHS = ["ring", "path", "star", "grid", "complete", "erdos-renyi"]
exactly = np.vectorize(Decimal, otypes=[object])


def _exp(t):
    return np.exp(t) if t.dtype != object else np.array([value.exp() for value in t.ravel()]).reshape(t.shape)


# Each loss gives its value and two derivatives at the predictions t, on floats or on Decimals.
def pseudo_huber(t, y):
    root = np.sqrt(1 + (t - y) ** 2)
    return root, (t - y) / root, 1 / root**3


def log_cosh(t, y):
    fall = _exp(-2 * abs(t - y))
    value = abs(t - y) + np.log1p(fall.astype(float)) if t.dtype != object else t
    return value, np.where(t > y, 1, -1) * (1 - fall) / (1 + fall), 4 * fall / (1 + fall) ** 2


def poisson(t, y):
    return _exp(t) - y * t, _exp(t) - y, _exp(t)


def logistic(t, y):
    wrong = 1 / (1 + _exp((2 * y - 1) * t))
    return t, (1 - 2 * y) * wrong, wrong * (1 - wrong)


def least_squares(t, y):
    return t, 2 * (t - y), 2 + 0 * t


def huber(t, y):
    total = abs(t - y) + 50
    return t, (t - y) / total * (1 + 50 / total), 5000 / total**3


def summed(loss, design, target):
    def cost(x):
        value, first, second = loss(design @ x, target)
        return value.sum(), design.T @ first, (design.T * second) @ design

    return cost


def log_sum_exp(design, target):
    def cost(x):
        t = design @ x + target
        weights = _exp(t - t.max())
        shares = weights / weights.sum()
        spread = design - shares @ design
        return float(t.max()) + np.log(float(weights.sum())), shares @ design, (spread.T * shares) @ spread

    return cost


def _solve(matrix, right):
    rows = np.column_stack((matrix, right))
    for k in range(len(rows)):
        rows[k] = rows[k] / rows[k, k]
        for other in set(range(len(rows))) - {k}:
            rows[other] = rows[other] - rows[other, k] * rows[k]
    return rows[:, -1]


def refined(costs, x):
    """Newton's method in 60 digits, from a claimed answer. None if it does not settle on a minimiser.

    With x* comes how far a relative error of 1e-14 in the terms of the sum would move each entry.
    """
    with localcontext(prec=60):
        x = exactly(np.asarray(x, dtype=float))
        try:
            for _ in range(12):
                _, gradient, hessian = (sum(part) for part in zip(*(cost(x) for cost in costs), strict=True))
                step = _solve(hessian, gradient)
                x = x - step
                if all(abs(step) <= abs(x) * Decimal("1e-14") + Decimal("1e-40")):
                    spread = [_solve(hessian, exactly(unit))[k].sqrt() for k, unit in enumerate(np.eye(len(x)))]
                    return x.astype(float), 1e-14 * np.array(spread, dtype=float)
        except ArithmeticError:
            return None
    return None


@dataclass
class Drawn:
    title: str
    run: object  # takes the keywords of nrc.run, and `method`
    exact: list  # the costs, on Decimals; empty where there is no minimiser

    def outcome(self, method=None, tolerance=1e-6, **options):
        """One of "right", "false", or the status of a run that claims nothing."""
        self.result = result = self.run(method, tolerance=tolerance, engine="in-process", **options)
        if result.status != "converged":
            return result.status
        found = refined(self.exact, result.x) if self.exact else None
        if found is None:
            return "false"
        optimum, rounding = found
        errors = np.abs(result.history.x[-1] - optimum)
        if method in (None, "guarded", "tree") and (errors > tolerance * np.abs(optimum) + rounding).any():
            return "false"
        return "right" if np.linalg.norm(errors, axis=1).max() <= tolerance * np.linalg.norm(optimum) else "false"


def _graph(random, agents):
    return [nx.cycle_graph, nx.path_graph, nx.complete_graph, lambda count: nx.star_graph(count - 1)][
        random.integers(4)
    ](agents)


def _own(title, costs, exact, x0, random):
    graph = _graph(random, len(costs))
    return Drawn(title, lambda method, **options: nrc.minimize(costs, graph, x0, method=method, **options), exact)


def own_cost(seed):
    """A regression with the user's own loss, sites that each see one end of the data, and often a far start."""
    random = np.random.default_rng([seed, 1])
    n, rows, agents = random.integers(1, 6), random.choice([25, 60, 200]), random.integers(2, 9)
    features = random.normal(size=(rows, n)) @ (np.eye(n) + 0.5 * random.normal(size=(n, n))) + random.normal(size=n)
    features = features[np.argsort(features[:, 0])]
    units, kind = 10 ** random.uniform(-2, 2, n), random.choice(["pseudo-Huber", "log-cosh", "Poisson", "log-sum-exp"])
    design, far = np.column_stack((features * units, np.ones(rows))), random.choice([0, 3, 100])
    signal = features @ random.normal(size=n) + random.normal()
    x0 = far * random.normal(size=n + 1) / np.append(units, 1)
    parts = np.array_split(np.arange(rows), agents)
    if kind == "log-sum-exp":
        # Each row is there with both signs, so the sum rises in every direction.
        blocks = [(np.vstack((design[part], -design[part])), 3 * random.normal(size=2 * len(part))) for part in parts]
        make = log_sum_exp
    else:
        if kind == "Poisson":
            target, x0 = 1.0 + random.poisson(np.exp(1 + signal / signal.std() - signal.mean() / signal.std())), x0 / 5
        else:
            target = signal * random.choice([1, 30]) + random.standard_t(2, rows) * random.choice([0.3, 3])
        loss = {"pseudo-Huber": pseudo_huber, "log-cosh": log_cosh, "Poisson": poisson}[kind]
        blocks, make = [(design[part], target[part]) for part in parts], lambda *block: summed(loss, *block)
    exact = [make(*map(exactly, block)) for block in blocks]
    return _own(f"{kind} {seed}", [make(*block) for block in blocks], exact, x0, random)


def _on_table(title, features, target, kind, gamma, random, regular=True):
    agents, graph, split = int(random.integers(2, 13)), random.choice(GRAPHS), random.choice(["random", "sorted"])

    def run(method, set=(), **options):
        with tempfile.TemporaryDirectory() as scratch:
            np.save(Path(scratch, "t.npy"), np.column_stack((features, target)))
            cost = {"kind": kind, "data": "t.npy", "gamma": gamma, "split": split}
            scenario = nrc.Scenario(folder=scratch, topology={"kind": graph, "agents": agents}, cost=cost)
            return nrc.run(scenario, set={"algorithm.name": method, **dict(set)}, **options)

    design = exactly(np.column_stack((features, np.ones(len(target)))))
    ridge = exactly(np.append(np.full(features.shape[1], 2.0 * gamma), 0.0)) * agents
    loss = {"logistic": logistic, "huber": huber, "least-squares": least_squares}[kind]
    exact = [summed(loss, design, exactly(target.astype(float))), lambda x: (0, ridge * x, np.diag(ridge))]
    return Drawn(title, run, exact if regular else [])


def _in_odd_units(columns, random):
    """Units from 1e-9 to 1e9, and offsets of up to 1e9 such units."""
    n = columns.shape[1]
    return (columns + 10 ** random.uniform(0, 9, n) * (random.random(n) < 0.5)) * 10 ** random.uniform(-9, 9, n)


def odd_columns(seed):
    random = np.random.default_rng([seed, 2])
    n, rows = random.integers(1, 7), random.choice([40, 150])
    features = random.normal(size=(rows, n)) @ (np.eye(n) + 0.5 * random.normal(size=(n, n)))
    target = features @ random.normal(size=n) + random.standard_t(3, rows)
    kind = random.choice(["logistic", "huber", "least-squares"])
    if kind == "logistic":  # some rows come twice, once in each class, so that the classes are not separable
        target = np.append(target > np.median(target), target[: 2 * n + 2] <= np.median(target))
        features = np.vstack((features, features[: 2 * n + 2]))
    else:
        target = target * 10 ** random.uniform(-1, 3) + random.choice([0, 1.7e9])
    gamma = random.choice([0.0, 0.0, 1.0])
    return _on_table(f"{kind} {seed}", _in_odd_units(features, random), target, kind, gamma, random)


def no_minimiser(seed):
    random = np.random.default_rng([seed, 3])
    n, rows = random.integers(2, 6), random.choice([40, 150])
    features, kind = random.normal(size=(rows, n)), random.choice(["separable", "no events", "no counts", "slope"])
    arm, units = (random.random(rows) < 0.5) * 1.0, 10 ** random.uniform(-9, 9, n)
    if kind in ("separable", "no events"):
        score = features @ random.normal(size=n)
        target = score > np.median(score) if kind == "separable" else arm * (random.random(rows) < 0.5)
        features[:, 0] = arm if kind == "no events" else features[:, 0]
        return _on_table(f"{kind} {seed}", features * units, target, "logistic", 0.0, random, regular=False)
    if kind == "no counts":
        design, counts = np.column_stack((arm, features * units, np.ones(rows))), arm * random.poisson(3, rows)
        costs = [summed(poisson, design[part], counts[part]) for part in np.array_split(np.arange(rows), 4)]
        return _own(f"{kind} {seed}", costs, [], np.zeros(n + 2), random)
    # It falls for ever in one direction, beside a bowl whose centre may be far out.
    axes = np.linalg.qr(random.normal(size=(n, n)))[0]
    centre = random.normal(size=n - 1) * random.choice([1, 1e4, 1e8])
    parts = summed(poisson, axes[:1], 0), summed(lambda t, y: ((t - y) ** 2, 2 * (t - y), 2 + 0 * t), axes[1:], centre)
    return _own(f"{kind} {seed}", [*parts, parts[1]], [], random.normal(size=n), random)
