"""The vehicles of the scenario `platoon`. Lengths are in metres and times in seconds. All numbers are drawn."""

import cvxpy as cp
import numpy as np

import nrc

STEPS = 20
STEP_SECONDS = 0.3
CRUISE = 15.0
GAP = 12.0
LEAST_GAP = 6.0
MOST_ACCELERATION = 2.0
MOST_BRAKING = 4.0


def make(agent: int) -> nrc.Local:
    """Vehicle 0 leads, and each other follows the one with the number before its own."""
    offset, extra_speed = np.random.default_rng(agent).uniform((-2.5, -1.5), (2.5, 1.5))
    position = cp.Variable(STEPS, name=f"position {agent}")
    speed = cp.Variable(STEPS + 1, name="speed")
    acceleration = cp.Variable(STEPS, name="acceleration")
    before = cp.hstack([np.array([offset - GAP * agent]), position[:-1]])
    limits = [
        speed[0] == CRUISE + extra_speed,
        cp.diff(speed) == STEP_SECONDS * acceleration,
        position == before + STEP_SECONDS * speed[:-1] + STEP_SECONDS**2 / 2 * acceleration,
        acceleration <= MOST_ACCELERATION,
        acceleration >= -MOST_BRAKING,
    ]
    cost = cp.sum_squares(speed - CRUISE) + cp.sum_squares(acceleration)
    if agent == 0:
        return nrc.Local(cp.Problem(cp.Minimize(cost), limits), shared=[position])
    ahead = cp.Variable(STEPS, name=f"position {agent - 1}")
    cost += cp.sum_squares(ahead - position - GAP)
    limits.append(ahead - position >= LEAST_GAP)
    return nrc.Local(cp.Problem(cp.Minimize(cost), limits), shared=[position, ahead])
