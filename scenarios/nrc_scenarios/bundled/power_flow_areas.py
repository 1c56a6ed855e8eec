"""The areas of the scenario `power-flow`. Power is in MW, and costs are for one hour. All numbers are made up.

It is the DC model: each bus has an angle, and a line carries the difference of its ends' angles over its reactance.
Two areas share only the angles at the ends of the lines between them.
"""

from typing import NamedTuple

import cvxpy as cp

import nrc


class Bus(NamedTuple):
    area: str
    load: float
    most: float = 0  # This is the size of its plant, if it has one.
    linear_cost: float = 0
    quadratic_cost: float = 0


class Line(NamedTuple):
    start: str  # The area of this end keeps the line within its rating.
    end: str
    reactance: float
    rating: float


BUSES = {
    "Fell": Bus("north", 20, 400, 8, 0.010),
    "Tarn": Bus("north", 60),
    "Moor": Bus("north", 40, 150, 18, 0.030),
    "Cape": Bus("east", 50, 250, 24, 0.020),
    "Quay": Bus("east", 140),
    "Fen": Bus("east", 70),
    "City": Bus("south", 260, 150, 55, 0.080),
    "Mill": Bus("south", 120),
    "Bay": Bus("south", 40, 220, 38, 0.040),
    "Vale": Bus("west", 90),
    "Ford": Bus("west", 60, 200, 29, 0.030),
    "Weir": Bus("west", 50),
}
LINES = [
    Line("Fell", "Tarn", 0.10, 260),
    Line("Fell", "Moor", 0.12, 260),
    Line("Tarn", "Moor", 0.15, 120),
    Line("Moor", "Cape", 0.20, 180),
    Line("Cape", "Quay", 0.10, 260),
    Line("Cape", "Fen", 0.12, 220),
    Line("Quay", "Fen", 0.15, 120),
    Line("Fen", "City", 0.18, 200),
    Line("City", "Mill", 0.10, 200),
    Line("City", "Bay", 0.12, 50),
    Line("Mill", "Bay", 0.15, 150),
    Line("Mill", "Vale", 0.20, 200),
    Line("Vale", "Ford", 0.10, 200),
    Line("Vale", "Weir", 0.12, 200),
    Line("Ford", "Weir", 0.15, 120),
    Line("Weir", "Tarn", 0.20, 250),
]
BASE = 1000  # Reactances are per unit of this many MVA, so that angles are in radians.
REFERENCE = "Fell"  # Angles count from this bus's.


def make(area: str) -> nrc.Local:
    buses = {name: bus for name, bus in BUSES.items() if bus.area == area}
    lines = [line for line in LINES if line.start in buses or line.end in buses]
    angles = {name: cp.Variable(name=f"angle at {name}") for line in lines for name in (line.start, line.end)}
    flows = {line: BASE * (angles[line.start] - angles[line.end]) / line.reactance for line in lines}

    cost = cp.Constant(0)
    constraints = [angles[REFERENCE] == 0] if REFERENCE in buses else []
    for name, bus in buses.items():
        power = cp.Constant(0)
        if bus.most:
            power = cp.Variable(name=f"power at {name}")
            cost += bus.linear_cost * power + bus.quadratic_cost * power**2
            constraints += [power >= 0, power <= bus.most]
        outflow = sum(flow for line, flow in flows.items() if line.start == name)
        inflow = sum(flow for line, flow in flows.items() if line.end == name)
        # With the load on the left, the dual value is what one more MW of load would cost at this bus.
        balance = bus.load + outflow - inflow - power == 0
        balance.label = name
        constraints.append(balance)
    for line in lines:
        if line.start in buses:
            limit = cp.abs(flows[line]) <= line.rating
            limit.label = f"{line.start} -- {line.end}"  # The report draws a label of this form as a line.
            constraints.append(limit)

    ties = [line for line in lines if not (line.start in buses and line.end in buses)]
    shared = [angle for name, angle in angles.items() if any(name in (tie.start, tie.end) for tie in ties)]
    return nrc.Local(cp.Problem(cp.Minimize(cost), constraints), shared=shared)
