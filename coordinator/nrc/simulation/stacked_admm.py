"""ADMM for the stacked engine: all agents solve their inner problems side by side."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from nrc.simulation.stacked_costs import StackedRows
from nrc_agent.common.arrays import Array
from nrc_agent.costs.proximal import ARMIJO, HALVINGS, NEWTON_STEPS, SETTLED, VALUE_ROUNDING
from nrc_agent.methods.base import State
from nrc_agent.methods.baselines.admm import Admm
from nrc_agent.methods.node import Node

MOST_VARIABLES = 30  # beyond which an agent's own arithmetic outweighs the calls that stacking saves


@dataclass(frozen=True)
class StackedAdmm(Admm):
    def send(self, node: Node, state: State) -> Array:
        cost = cast(StackedRows, node.cost)
        penalty_parameter = self.delta * np.asarray(node.out_degree)
        x = state.x
        pull = state.y - self.delta * state.z

        def lagrangians(points: Array) -> Array:
            return np.asarray(cost.values(points) + ((pull + penalty_parameter / 2 * points) * points).sum(axis=0))

        for _ in range(NEWTON_STEPS):
            gradients, hessians = cost.newton(x)
            gradients = gradients + pull + penalty_parameter * x
            hessians = hessians + penalty_parameter[:, None, None] * np.eye(len(x))
            steps = np.linalg.solve(hessians, gradients.T[:, :, None])[:, :, 0].T
            if not (unsettled := np.linalg.norm(steps, axis=0) > SETTLED * np.linalg.norm(x, axis=0)).any():
                return np.asarray(x - steps)
            levels = lagrangians(x)
            for _ in range(HALVINGS):
                enough = levels - ARMIJO * (gradients * steps).sum(axis=0) + VALUE_ROUNDING * np.abs(levels)
                if not (too_long := unsettled & ~(lagrangians(x - steps) <= enough)).any():
                    break
                steps[:, too_long] /= 2
            x = x - steps
        return np.asarray(x)
