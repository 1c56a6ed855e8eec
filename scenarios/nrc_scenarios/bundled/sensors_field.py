"""The sensors of the scenario `sensors`. Temperatures are in degrees Celsius, and are made up."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

READINGS = (
    17.2, 17.4, 18.5, 19.5, 19.8, 19.5,
    17.0, 45.0, 20.5, 23.3, 22.7, 20.0,
    16.6, 16.6, 19.3, 23.3, 25.2, 21.9,
    15.9, 18.0, 21.1, 22.2, 22.0, 19.1,
)  # fmt: skip
SMOOTHNESS = 0.04  # This is the cost of each square degree between two neighbours, to each of them.


def make(agent: int) -> Callable[[Array], tuple[float, Array, Array]]:
    def cost(x: Array) -> tuple[float, Array, Array]:
        """x[0] is the temperature here, and the rest are the neighbours'."""
        differences = np.column_stack((np.ones(len(x) - 1), -np.eye(len(x) - 1)))
        hessian = 2 * SMOOTHNESS * differences.T @ differences
        gradient = hessian @ x
        value = x @ gradient / 2

        # The pseudo-Huber loss grows only in proportion to a large miss, so one bad reading has little weight.
        miss = x[0] - READINGS[agent]
        loss = np.hypot(miss, 1.0)
        gradient[0] += miss / loss
        hessian[0, 0] += 1 / loss**3
        return value + loss, gradient, hessian

    return cost
