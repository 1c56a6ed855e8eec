"""The plants of the scenario `dispatch`. Power is in MW, and costs are for one hour. All numbers are made up."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import nrc

HOURS = np.arange(24)
# A district's load, as a share of its mean: low at night, with peaks in the morning and the evening.
PROFILE = 0.75 + 0.35 * np.exp(-(((HOURS - 9) / 3) ** 2)) + 0.55 * np.exp(-(((HOURS - 19) / 2.5) ** 2))


class Plant(NamedTuple):
    linear_cost: float
    quadratic_cost: float
    least: float
    most: float
    ramp: float  # the largest change from one hour to the next
    district: float  # its mean load
    energy: float = np.inf  # what its reservoir holds, in MWh


PLANTS = {
    "nuclear": Plant(10, 0.004, 300, 400, 15, 250),
    "lignite": Plant(22, 0.020, 100, 300, 30, 200),
    "coal": Plant(28, 0.030, 50, 250, 40, 250),
    "gas": Plant(42, 0.040, 0, 300, 120, 200),
    "hydro": Plant(2, 0.020, 0, 150, 150, 100, energy=900),
    "peaker": Plant(48, 0.100, 0, 150, 150, 150),
}


def make(agent: str) -> nrc.Local:
    plant = PLANTS[agent]
    power = cp.Variable(len(HOURS), name="power")
    cost = plant.linear_cost * cp.sum(power) + plant.quadratic_cost * cp.sum_squares(power)
    limits = [power >= plant.least, power <= plant.most, cp.abs(cp.diff(power)) <= plant.ramp]
    problem = cp.Problem(cp.Minimize(cost), [*limits, cp.sum(power) <= plant.energy])
    # With the load on the left, the price is what one more MW of load would cost.
    return nrc.Local(problem, coupling={"balance": plant.district * PROFILE - power == 0})
