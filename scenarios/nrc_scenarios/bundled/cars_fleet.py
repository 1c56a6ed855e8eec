"""The cars of the scenario `cars`. Power is in kW and energy in kWh. All numbers are drawn."""

import cvxpy as cp
import numpy as np

import nrc

SLOTS = 24
SLOT_HOURS = 1 / 3
FEEDER_SHARE = 0.8  # of the feeder's capacity, for each car
# Of a car's charger, its battery, its charge at the start, its efficiency and its charge at the end.
LEAST = (3, 8, 0.2, 0.92, 0.55)
MOST = (5, 16, 0.5, 0.98, 0.8)


def make(agent: int) -> nrc.Local:
    random = np.random.default_rng(0)
    tariff = random.uniform(0.019, 0.035, SLOTS)
    charger, battery, at_start, efficiency, at_end = random.uniform(LEAST, MOST, (agent + 1, len(LEAST)))[agent]
    draw = cp.Variable(SLOTS, name="draw")
    stored = at_start * battery + efficiency * SLOT_HOURS * cp.cumsum(draw)
    limits = [draw >= 0, draw <= charger, stored <= battery, stored[-1] >= at_end * battery]
    problem = cp.Problem(cp.Minimize(SLOT_HOURS * tariff @ draw), limits)
    return nrc.Local(problem, coupling={"feeder": draw <= FEEDER_SHARE})
