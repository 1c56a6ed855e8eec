"""Robots that follow a moving target. Each measures only its own distance and bearing, and talks to its neighbours.

`python examples/robots.py` runs six on this machine, and draws robots.png.
"""

import networkx
import numpy as np

import nrc

STEPS = 60
SPEED = 0.6  # the furthest that a robot moves in a step
RANGE_ERROR, BEARING_ERROR = 0.5, 0.02  # a robot sees the direction well, and the distance badly


def target(step):
    """A figure of eight. No robot knows it."""
    angle = 2 * np.pi * step / STEPS
    return np.array([4 * np.sin(angle), 2 * np.sin(2 * angle)])


def measure(position, step, random):
    """Where a robot sees the target, and the inverse of that measurement's covariance."""
    offset = target(step) - position
    along = offset / np.linalg.norm(offset)
    axes = np.array([along, [-along[1], along[0]]])
    errors = np.array([RANGE_ERROR, BEARING_ERROR * np.linalg.norm(offset)])
    return target(step) + random.normal(0, errors) @ axes, axes.T @ np.diag(errors**-2) @ axes


def robot(me):
    random = np.random.default_rng(me.id)
    robots = me.sum(1)
    angle = 2 * np.pi * me.id / robots
    post = 1.5 * np.array([np.cos(angle), np.sin(angle)])  # its place beside the target
    position, estimate = 4 * post, np.zeros(2)
    log = []
    for step in range(STEPS):
        seen, precision = measure(position, step, random)

        def cost(x, seen=seen, precision=precision):
            return (x - seen) @ precision @ (x - seen) / 2, precision @ (x - seen), precision

        estimate = me.minimize(cost, estimate).x
        move = estimate + post - position
        position = position + move * min(1, SPEED / np.linalg.norm(move))
        log.append([position, seen, estimate])

    errors = np.linalg.norm(np.array(log)[:, 1:] - [[target(step)] for step in range(STEPS)], axis=2).mean(axis=0)
    print(f"mean error {errors[0]:.2f} alone, {errors[1]:.2f} together")
    return np.array(log)


def draw(logs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5.4), layout="constrained")
    axes = figure.subplots()
    for node, log in logs.items():
        axes.plot(*log[:, 0].T, color="0.75", linewidth=0.8, label="the robots" if node == 0 else None)
        axes.plot(*log[0, 0], "s", color="0.5")
    axes.plot(*np.array([target(step) for step in range(STEPS + 1)]).T, color="black", label="the target")
    axes.plot(*logs[0][:, 1].T, "x", color="tab:orange", label="seen by robot 0")
    axes.plot(*logs[0][:, 2].T, ".", color="tab:blue", label="agreed by all")
    axes.set(aspect="equal", xlabel="east", ylabel="north")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(nrc.launch(robot, networkx.cycle_graph(6)), "robots.png")
