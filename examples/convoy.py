"""Robots that drive in a line under predictive control. Each plans its next two seconds, and acts on the first step.

`python examples/convoy.py` runs five on this machine, and draws convoy.png.
"""

import warnings

import cvxpy as cp
import networkx
import numpy as np

import nrc

ROBOTS = 5
STEPS = 70
HORIZON = 10  # Each plan has this many steps.
DT = 0.2  # A step has this many seconds.
GAP = 2.0  # A robot would like to be this many metres behind the next.
LEAST_GAP = 1.8
MOST_PUSH = 1.0  # This is the limit on acceleration and braking, in m/s².
TIME_LIMIT = 5.0  # It is generous, since all robots share this machine. A real one would allow less than DT.


def wanted_speed(step):
    """Only the leader knows it."""
    return 2.0 if 5 <= step < 40 else 0.0


def problem_of(robot, state, cruise):
    """Returns the robot's part of the problem, and its planned accelerations."""
    position = cp.Variable(HORIZON + 1, name=f"position {robot}")
    speed = cp.Variable(HORIZON + 1)
    push = cp.Variable(HORIZON)
    limits = [
        position[0] == state[0],
        speed[0] == state[1],
        cp.diff(position) == DT * speed[:-1] + DT**2 / 2 * push,
        cp.diff(speed) == DT * push,
        push <= MOST_PUSH,
        push >= -MOST_PUSH,
    ]
    cost = 0.3 * cp.sum_squares(push)
    if robot == 0:
        cost += 3 * cp.sum_squares(speed - cruise)
        return nrc.Local(cp.Problem(cp.Minimize(cost), limits), shared=[position]), push
    ahead = cp.Variable(HORIZON + 1, name=f"position {robot - 1}")
    cost += cp.sum_squares(ahead - position - GAP)
    limits.append(ahead[1:] - position[1:] >= LEAST_GAP)
    return nrc.Local(cp.Problem(cp.Minimize(cost), limits), shared=[position, ahead]), push


def robot(me):
    warnings.filterwarnings("ignore", "there is no result")  # The loop looks at the status itself.
    state = cp.Parameter(2, value=[-GAP * me.id, 0])
    cruise = cp.Parameter(value=0)
    local, push = problem_of(me.id, state, cruise)
    plan = []
    log = []
    for step in range(STEPS):
        cruise.value = wanted_speed(step)
        result = me.solve(local, gather=False, time_limit=TIME_LIMIT if step else None)
        if result.status == "converged":
            plan = list(push.value)
        position, speed = state.value
        braking = np.clip(-speed / DT, -MOST_PUSH, MOST_PUSH)
        acceleration = plan.pop(0) if plan else braking
        state.value = [position + DT * speed + DT**2 / 2 * acceleration, speed + DT * acceleration]
        log.append([position, speed, result.rounds])

    if me.id == 0:
        rounds = np.array(log)[:, 2]
        print(f"{rounds[0]:.0f} rounds for the first step, and a median of {np.median(rounds[1:]):.0f} after it")
    return np.array(log)


def draw(logs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6), layout="constrained")
    speeds, gaps, rounds = figure.subplots(3, sharex=True)
    seconds = DT * np.arange(STEPS)
    speeds.step(seconds, [wanted_speed(step) for step in range(STEPS)], "k:", where="post", label="wanted")
    for node, log in logs.items():
        speeds.plot(seconds, log[:, 1], color=f"C{node}", label=f"robot {node}")
        if node:
            gaps.plot(seconds, logs[node - 1][:, 0] - log[:, 0], color=f"C{node}")
    gaps.axhline(LEAST_GAP, color="black", linestyle="--", label="least gap")
    rounds.bar(seconds, logs[0][:, 2], width=0.8 * DT, color="0.5")
    speeds.set(ylabel="speed (m/s)")
    gaps.set(ylabel="gap to the next (m)")
    rounds.set(ylabel="rounds of a step", xlabel="seconds")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(nrc.launch(robot, networkx.path_graph(ROBOTS)), "convoy.png")
