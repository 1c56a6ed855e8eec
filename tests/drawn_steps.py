"""Linear and quadratic programmes whose parameters drift and jump from step to step, as a controller's do."""

import warnings

import cvxpy as cp
import numpy as np

import nrc

AGENTS = 3
# What happens to the data before each step.
CHANGES = ("none", "drift", "drift", "none", "matrix", "drift", "jump", "drift", "clash", "drift", "shrink", "drift")
CHANGES += ("grow", "no bounds", "drift", "drift")


class Agent:
    """It has its own variables, one shared with each neighbour on a path, and a term in two coupling constraints."""

    def __init__(self, seed, agent):
        self._random = random = np.random.default_rng([seed, agent])
        is_quadratic, is_dense = seed % 2, seed // 2 % 2
        links = range(2) if is_dense else [link for link in (agent - 1, agent) if 0 <= link < AGENTS - 1]
        self.shared = [cp.Variable(2, name=f"link {link}") for link in links]
        self.x = x = cp.hstack([cp.Variable(3), *self.shared])
        self.rows, self.ends = cp.Parameter((4, x.size)), cp.Parameter(4)
        self.slope, self.box, self.load = cp.Parameter(x.size), cp.Parameter(), cp.Parameter()
        self.rows.value, self.load.value = random.normal(size=(4, x.size)), 0.1
        self.scale = 1.0
        self._jump()
        cost = self.slope @ x + (cp.sum_squares(x[1:]) if is_quadratic else 0)
        self.limit = self.rows @ x <= self.ends
        self.problem = cp.Problem(cp.Minimize(cost), [self.limit, x <= self.box, x >= -self.box])
        self.terms = x[0] - self.load, x[1] + x[2] - self.load

    def _jump(self):
        random = self._random
        self._ends, self._slope = random.uniform(0.8, 2, 4), random.normal(size=self.x.size)

    def change(self, kind):
        random = self._random
        self.scale *= {"shrink": 1e-7, "grow": 1e7}.get(kind, 1)
        if kind == "jump":
            self._jump()
        if kind == "matrix":
            self.rows.value = self.rows.value * random.uniform(0.97, 1.03, self.rows.shape)
        if kind == "drift":
            self._ends = self._ends * random.uniform(0.98, 1.02, 4)
            self._slope = self._slope + 0.02 * random.normal(size=self.x.size)
        self.ends.value, self.slope.value = self.scale * self._ends, self.scale * self._slope
        self.box.value = self.scale * (1e3 if kind == "no bounds" else 2)
        self.load.value = self.scale * (5 if kind == "clash" else 0.1)


def program_for(seed, **options):
    def program(me):
        warnings.simplefilter("ignore")
        own = Agent(seed, me.id)
        local = nrc.Local(own.problem, shared=own.shared, coupling={"sum": own.terms[0] == 0, "cap": own.terms[1] <= 0})
        log = []
        for kind in CHANGES:
            own.change(kind)
            result = me.solve(local, **options)
            value = None if result.value is None else result.value / own.scale**2
            log.append((result.status, value, result.rounds, own.x.value, own.limit.dual_value))
        return log

    return program


def pooled_values(seed):
    """Returns the least cost of each step over the square of its scale, or None where there is no feasible point."""
    agents = [Agent(seed, agent) for agent in range(AGENTS)]
    first = {}
    rows = [one == first.setdefault(one.name(), one) for agent in agents for one in agent.shared]
    rows += [sum(agent.terms[0] for agent in agents) == 0, sum(agent.terms[1] for agent in agents) <= 0]
    whole = sum(agent.problem for agent in agents) + cp.Problem(cp.Minimize(0), rows)
    values = []
    for kind in CHANGES:
        for agent in agents:
            agent.change("none" if kind in ("shrink", "grow") else kind)
        values.append(whole.solve(solver=cp.CLARABEL, tol_gap_rel=1e-10, tol_feas=1e-10))
    return [value if np.isfinite(value) else None for value in values]


def pulled(me, curved=False):
    """Each agent has a slice of x, which it pulls to a parameter, and which overlaps the next one's."""
    warnings.simplefilter("ignore")
    x, wish, cap = cp.Variable(4, name="x"), cp.Parameter(value=1.0 + me.id), cp.Parameter(value=9.0)
    own = x[me.id : me.id + 2]
    limits = [cp.norm(own) <= cap] if curved and me.id == 1 else [own <= cap]
    return nrc.Local(cp.Problem(cp.Minimize(cp.sum_squares(own - wish)), limits), shared=[x]), x, wish, cap
