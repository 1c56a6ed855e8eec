"""Problems whose minimiser is known by construction, written as users write them: in odd units, with added constants
and far starts, and often with something wrong."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nrc

SOUND = ["smooth", "gradient by differences"]  # these must converge
KINDS = [
    *SOUND, "smooth", "kink at the answer", "kink elsewhere", "oblique kink", "wrong gradient", "wrong Hessian",
    "single precision", "bounds", "private", "clash", "wrong Jacobian", "edge",
]  # fmt: skip


class Drawn(NamedTuple):
    kind: str
    costs: list
    x0: np.ndarray
    keys: dict  # for nrc.minimize
    optimum: np.ndarray | None
    culprit: int  # the agent whose function is spoiled

    def solve(self, **options):
        graph = nx.path_graph(len(self.costs))
        return nrc.minimize(
            self.costs, graph, self.x0, **{"engine": "in-process", "rounds": 300, **self.keys, **options}
        )

    def is_true(self, result, tolerance=1e-6):
        """That it says `converged` only at the minimiser."""
        if result.status != "converged":
            return True
        if self.optimum is None:
            return False
        errors = np.abs(result.x - self.optimum)
        in_norm = np.linalg.norm(errors) <= tolerance * max(np.linalg.norm(self.optimum), 1e-6)
        each_entry = errors <= (1e2 if self.kind == "single precision" else 3) * tolerance * np.abs(self.optimum)
        return in_norm and (self.kind == "gradient by differences" or each_entry[self.optimum != 0].all())


def _bowl(random, n, centre, slope):
    """A convex cost in natural units, with that gradient at the centre."""
    rows, shift = random.normal(size=(n + 2, n)), random.normal(size=n + 2)
    shape = random.choice(["square", "robust", "softplus"])

    def untilted(u):
        t = rows @ (u - centre) + shift
        if shape == "square":
            return t @ t / 2, rows.T @ t, rows.T @ rows
        if shape == "robust":
            root = np.sqrt(1 + t * t)
            return root.sum(), rows.T @ (t / root), (rows.T / root**3) @ rows
        share = (1 + np.tanh(t / 2)) / 2
        return (
            np.logaddexp(0, t).sum() + t @ t / 20,
            rows.T @ (share + t / 10),
            (rows.T * (share - share**2 + 0.1)) @ rows,
        )

    tilt = slope - untilted(centre)[1]
    return _plus(untilted, lambda u: (tilt @ (u - centre), tilt, 0))


def _plus(cost, term):
    return lambda u: tuple(one + other for one, other in zip(cost(u), term(u), strict=True))


def _kink(row, level, weight):
    return lambda u: (weight * abs(row @ u - level), weight * np.sign(row @ u - level) * row, 0)


def _in_units(cost, units, weight, constant):
    def scaled(x):
        value, gradient, *hessian = cost(x / units)
        return (
            weight * value + constant,
            weight * gradient / units,
            *(weight * h / np.outer(units, units) for h in hessian),
        )

    return scaled


def _by_differences(cost):
    def differenced(u):
        moves = 1e-5 * np.eye(len(u))
        return cost(u)[0], np.array([cost(u + move)[0] - cost(u - move)[0] for move in moves]) / 2e-5, cost(u)[2]

    return differenced


def _in_single_precision(cost, parts):
    return lambda u: tuple(np.float32(part).astype(float) for part in cost(u.astype("f4").astype(float)))[:parts]


def _spoiled_gradient(cost, random, n):
    size, entry = 10 ** random.uniform(-5, 0), np.eye(n)[random.integers(n)]
    error = [lambda u, g: size * entry, lambda u, g: size * g * entry, lambda u, g: size * u][random.integers(3)]
    return _plus(cost, lambda u: (0, error(u, cost(u)[1]), 0))


def _spoiled_hessian(cost, random, n):
    factor, line = 10 ** random.uniform(1, 20), random.normal(size=n)
    extra = [np.eye(n), np.diag(np.eye(n)[random.integers(n)]), np.outer(line, line)][random.integers(3)]
    return _plus(cost, lambda u: (0, 0, factor * extra))


def spoiled(seed):
    random = np.random.default_rng([seed, 22])
    kind, n, agents = KINDS[seed % len(KINDS)], int(random.integers(1, 6)), int(random.integers(2, 5))
    culprit, row, force = int(random.integers(agents)), random.normal(size=n), 10 ** random.uniform(-2, 0.5)
    centre = random.choice([-1, 1], n) * random.uniform(0.3, 3, n)
    units = 10 ** random.uniform(-5, 5, n) if random.random() < 0.5 else np.ones(n)
    weight = 10 ** random.uniform(-6, 6) if random.random() < 0.5 else 1.0
    constant = weight * random.choice([0, 0, 1, -1e3, 1e6])
    start = centre + random.normal(size=n) * random.choice([0, 1, 100]) if random.random() < 0.8 else np.zeros(n)

    # The smooth costs' gradients sum to `slope` at the centre, which the kink or the constraint balances.
    slope, extra, keys = np.zeros(n), None, {}
    if kind == "kink at the answer":
        row, centre[0] = np.eye(n)[0], 0.0
    if kind in ("kink at the answer", "oblique kink"):
        slope, extra = force * random.uniform(-0.9, 0.9) * row, _kink(row, row @ centre, force)
    elif kind == "kink elsewhere":
        slope, extra = -force * row, _kink(row, row @ centre - 10 ** random.uniform(-3, 0), force)
    elif kind == "bounds":
        is_held = random.random(n) < 0.6
        slope = force * is_held
        keys["bounds"] = Bounds(np.where(is_held, centre, centre - 1) * units, np.inf)
    elif kind in ("private", "clash"):
        slope, level = -force * row, row @ centre
        keys["constraints"] = {culprit: [LinearConstraint(row / units, -np.inf, level)]}
        if kind == "clash":
            gap = 10 ** random.uniform(-4, 1)
            keys["constraints"][(culprit + 1) % agents] = [LinearConstraint(row / units, level + gap, np.inf)]
    elif kind == "wrong Jacobian":
        slope, middle, error = -2 * force * row, centre - row, 1 + 10 ** random.uniform(-4, 0) * random.normal(size=n)
        disc = NonlinearConstraint(
            lambda x: np.sum((x / units - middle) ** 2), -np.inf, row @ row,
            jac=lambda x: 2 * error * (x / units - middle) / units,
        )  # fmt: skip
        keys["constraints"] = {culprit: [disc]}
    elif kind == "edge":  # an entropy, whose curvature is huge at the bound
        centre = np.abs(centre) * 10 ** random.uniform(-4, 0, n)
        slope, start = -np.log(centre) - 1, np.maximum(np.abs(start), 1e-3)
        keys["bounds"] = Bounds(10.0 ** -random.choice([12, 30, 100]) * units, np.inf)

        def extra(u):
            return u @ np.log(u), np.log(u) + 1, np.diag(1 / u)

    spread = random.normal(size=(agents, n))
    costs = [_bowl(random, n, centre, slope / agents + own) for own in spread - spread.mean(axis=0)]
    if extra:
        costs[culprit] = _plus(costs[culprit], extra)
    elif kind == "gradient by differences":
        costs[culprit] = _by_differences(costs[culprit])
    elif kind == "wrong gradient":
        costs[culprit] = _spoiled_gradient(costs[culprit], random, n)
    elif kind == "wrong Hessian":
        costs[culprit] = _spoiled_hessian(costs[culprit], random, n)
    elif kind == "single precision":
        costs[culprit] = _in_single_precision(costs[culprit], parts=random.choice([2, 3]))

    keys["method"] = str(random.choice(["guarded", "tree"]))
    costs = [_in_units(cost, units, weight, constant) for cost in costs]
    return Drawn(kind, costs, start * units, keys, None if kind == "clash" else centre * units, culprit)
