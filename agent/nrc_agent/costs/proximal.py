"""Minimises a smooth cost plus a separable quadratic, by Newton's method with halved steps."""

from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.common.arrays import Array, definite, norm

if TYPE_CHECKING:
    from nrc_agent.costs.base import Cost

NEWTON_STEPS = 100  # From the last round's answer it takes two or three.
HALVINGS = 60  # After this many, a step no longer changes x.
SETTLED = 1e-9  # After a step below this share of x, Newton's method has all digits.
ARMIJO = 1e-4  # A step must bring this share of the decrease that its slope promises.
VALUE_ROUNDING = 1e-12  # A rise by this share of the value is not held against a step.


def penalised_minimiser(cost: "Cost", pull: Array, weights: Array | float, x: Array) -> Array:
    """Returns the u that minimises f(u) + pull · u + ½ Σ weights u², starting from x."""

    def value(point: Array) -> float:
        return float(cost.trial_value(point) + pull.dot(point) + (weights / 2 * point).dot(point))

    for _ in range(NEWTON_STEPS):
        gradient, hessian = cost.newton(x)
        gradient = gradient + pull + weights * x
        solver = definite(hessian + weights * np.eye(len(x)))
        step = solver.solve(gradient) if solver else gradient
        if not norm(step) > SETTLED * norm(x):
            return x - step
        level = value(x)
        for _ in range(HALVINGS):
            if value(x - step) <= level - ARMIJO * gradient.dot(step) + VALUE_ROUNDING * abs(level):
                break
            step = step / 2
        x = x - step
    return x
