"""A platoon of ten in closed loop: `me.solve`, a hand-written ADMM with OSQP, and the pooled problem through CVXPY.

Each vehicle plans 20 steps ahead, applies its first input with some noise, and plans again. A third of the way through,
the cruising speed rises, so that the limits on acceleration come to bind for a while.
"""

import sys
import time
from statistics import median

import cloudpickle
import cvxpy as cp
import networkx as nx
import numpy as np

import nrc
from harness import spread

VEHICLES = 10
STEPS = 60
HORIZON = 20
DT = 0.1
PENALTIES = (1.0, 2.0, 4.0, 8.0, 16.0)
ADMM_ROUNDS = 20
cloudpickle.register_pickle_by_value(sys.modules[__name__])


def start_of(agent):
    return np.array([-10.0 * agent, 15.0]) + np.random.default_rng(agent).uniform(-1.5, 1.5, 2)


def cruise_at(step):
    return 15.0 if step % STEPS < STEPS // 3 else 20.0


def moved(state, push, random):
    acceleration = push + random.normal(0, 0.2)
    return state + DT * np.array([state[1] + DT * acceleration / 2, acceleration])


def vehicle(position, ahead, state, cruise):
    """Returns its problem and its accelerations. `ahead` has the planned positions of the vehicle in front."""
    speed = cp.Variable(HORIZON + 1)
    push = cp.Variable(HORIZON)
    before = cp.hstack([state[:1], position[:-1]])
    limits = [
        speed[0] == state[1],
        cp.diff(speed) == DT * push,
        position == before + DT * speed[:-1] + DT**2 / 2 * push,
        push <= 2,
        push >= -4,
    ]
    cost = cp.sum_squares(speed - cruise) + 0.1 * cp.sum_squares(push)
    if ahead is not None:
        cost += 2 * cp.sum_squares(ahead - position - 10)
        limits.append(ahead - position >= 5)
    return cp.Problem(cp.Minimize(cost), limits), push


class Driver:
    """One vehicle's own problem."""

    def __init__(self, agent, vehicles):
        self.state = cp.Parameter(2, value=start_of(agent))
        self.cruise = cp.Parameter(value=cruise_at(0))
        self.position = cp.Variable(HORIZON, name=f"position {agent}")
        self.ahead = cp.Variable(HORIZON, name=f"position {agent - 1}") if agent else None
        self.problem, self.push = vehicle(self.position, self.ahead, self.state, self.cruise)
        self.shared = {}  # It has the variable that it shares with each neighbour.
        if agent:
            self.shared[agent - 1] = self.ahead
        if agent < vehicles - 1:
            self.shared[agent + 1] = self.position


def drive(agent, vehicles, make_planner, steps=STEPS):
    """Returns the CPU seconds, the rounds and the input of each step. A planner returns the last two."""
    driver = Driver(agent, vehicles)
    plan = make_planner(driver)
    random = np.random.default_rng(agent)
    log = np.ones((steps, 3))
    for step in range(steps):
        driver.cruise.value = cruise_at(step)
        began = time.process_time()
        rounds, push = plan()
        log[step] = time.process_time() - began, rounds, push
        driver.state.value = moved(driver.state.value, push, random)
    return log


def by_solve(me, **options):
    def make_planner(driver):
        local = nrc.Local(driver.problem, shared=list(driver.shared.values()))

        def plan():
            result = me.solve(local, gather=False, **options)
            assert result.status == "converged", result.message
            return result.rounds, driver.push.value[0]

        return plan

    return make_planner


def by_admm(me, penalty):
    """Consensus ADMM on each link, with OSQP's matrices set up once, and its own last answer as the start."""
    import osqp
    from scipy import sparse

    def make_planner(driver):
        def data():
            return driver.problem.get_problem_data(cp.OSQP)[0]

        first = data()
        columns = {
            other: first["param_prob"].var_id_to_col[variable.id] + np.arange(HORIZON)
            for other, variable in driver.shared.items()
        }
        first_push = first["param_prob"].var_id_to_col[driver.push.id]
        weights = np.zeros(len(first["q"]))
        weights[np.concatenate(list(columns.values()))] = penalty

        def ends(now):
            return np.append(now["b"], np.full(len(now["G"]), -np.inf)), np.append(now["b"], now["G"])

        solver = osqp.OSQP()
        matrices = (first["P"] + sparse.diags(weights), sparse.vstack((first["A"], first["F"])))
        hessian, rows = map(sparse.csc_matrix, matrices)
        solver.setup(hessian, first["q"], rows, *ends(first), verbose=False, eps_abs=1e-6, eps_rel=1e-6)
        agreed = {other: start_of(min(other, me.id))[0] + 15 * DT * np.arange(HORIZON) for other in columns}
        prices = {other: np.zeros(HORIZON) for other in columns}

        def plan():
            now = data()
            lower, upper = ends(now)
            solver.update(l=lower, u=upper)
            for other, last in agreed.items():  # The last plan is moved on by one step.
                agreed[other] = np.append(last[1:], 2 * last[-1] - last[-2])
            for _ in range(ADMM_ROUNDS):
                linear = now["q"].copy()
                for other, places in columns.items():
                    linear[places] += prices[other] - penalty * agreed[other]
                solver.update(q=linear)
                x = solver.solve(raise_error=False).x
                for other, theirs in me.exchange({other: x[places] for other, places in columns.items()}).items():
                    agreed[other] = (x[columns[other]] + theirs) / 2
                    prices[other] += penalty * (x[columns[other]] - agreed[other])
            return ADMM_ROUNDS, x[first_push]

        return plan

    return make_planner


def in_processes(planner, **options):
    """Returns the CPU seconds of all agents together, the rounds and the inputs, by step."""
    logs = nrc.launch(lambda me: drive(me.id, VEHICLES, planner(me, **options)), nx.path_graph(VEHICLES))
    logs = np.array(list(logs.values()))
    return logs[:, :, 0].sum(axis=0), logs[0, :, 1], logs[:, :, 2].T


def pooled():
    """Returns the CPU seconds and the inputs, by step."""
    states = [cp.Parameter(2, value=start_of(agent)) for agent in range(VEHICLES)]
    cruise = cp.Parameter()
    positions = [cp.Variable(HORIZON) for _ in states]
    parts = [vehicle(*given, cruise) for given in zip(positions, [None, *positions], states, strict=False)]
    whole = sum(problem for problem, _ in parts)
    randoms = [np.random.default_rng(agent) for agent in range(VEHICLES)]
    seconds = []
    inputs = []
    for step in range(STEPS):
        cruise.value = cruise_at(step)
        began = time.process_time()
        whole.solve(solver=cp.CLARABEL)
        seconds.append(time.process_time() - began)
        inputs.append([push.value[0] for _, push in parts])
        for state, push, random in zip(states, inputs[-1], randoms, strict=True):
            state.value = moved(state.value, push, random)
    return seconds, np.array(inputs)


def bench_control(_options):
    best = pooled()[1]

    def error(inputs):
        return np.median(np.abs(inputs - best).max(axis=1))

    penalty = min(PENALTIES, key=lambda penalty: error(in_processes(by_admm, penalty=penalty)[2]))
    sides = {
        "me.solve": (by_solve, {}),
        f"ADMM with the penalty {penalty:g}": (by_admm, {"penalty": penalty}),
        "me.solve with no warm start": (by_solve, {"warm_start": False}),
    }
    for title, (planner, options) in sides.items():
        runs = [(in_processes(planner, **options), median(pooled()[0])) for _ in range(3)]
        (_, rounds, inputs), _ = runs[0]
        print(
            f"{title}: a median of {median(rounds):g} rounds, and at most {rounds[1:].max():g} after the first step; "
            f"CPU of all agents {spread([median(own[0]) for own, _ in runs], ' ms', 1e3)} against "
            f"{spread([whole for _, whole in runs], ' ms', 1e3)} pooled, "
            f"ratio {spread([median(own[0]) / whole for own, whole in runs])}; inputs off by {error(inputs):.0e}",
            flush=True,
        )
