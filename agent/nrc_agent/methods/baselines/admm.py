"""The Alternating Direction Method of Multipliers, in the paper's edge form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array, definite, norm
from nrc_agent.methods.base import Method, Needs, State, geometric
from nrc_agent.methods.node import Node

NEWTON_STEPS = 100
HALVINGS = 60


@dataclass(frozen=True)
class Admm(Method):
    """x⁺ minimises f(x) + Σ_j y_ijᵀ(x - z_ij) + (δ/2) |x - z_ij|², by Newton's method. Then

        z_ij = (x_i + x_j)/2        y_ij += δ (x_i - z_ij)

    The printed z also has (y_ij + y_ji)/(2δ), which stays zero. Only the sums over j are kept.
    """

    delta: float = 5.0
    needs: ClassVar[Needs] = Needs(fixed_graph=True, weights=False)
    full_hessian: ClassVar[bool] = True
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"delta": geometric(0.01, 1000, 16)}

    def check(self) -> None:
        super().check()
        self.require("delta", self.delta > 0, "above 0")

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0, y=np.zeros_like(x0), z=node.out_degree * x0)

    def send(self, node: Node, state: State) -> Array:
        penalty_parameter = self.delta * node.out_degree
        pull = state.y - self.delta * state.z

        def lagrangian(point: Array) -> float:
            return float(node.cost.value(point) + pull.dot(point) + penalty_parameter / 2 * point.dot(point))

        x: Array = state.x
        for _ in range(NEWTON_STEPS):
            gradient, hessian = node.cost.newton(x)
            gradient = gradient + pull + penalty_parameter * x
            solver = definite(hessian + penalty_parameter * np.eye(len(x)))
            step = solver.solve(gradient) if solver else gradient
            if not norm(step) > 1e-9 * norm(x):
                return x - step
            level = lagrangian(x)
            for _ in range(HALVINGS):
                if lagrangian(x - step) <= level - 1e-4 * gradient.dot(step) + 1e-12 * abs(level):
                    break
                step = step / 2
            x = x - step
        return x

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        gap = node.gap(sent, inbox) / 2
        state.x, state.z, state.y = sent, node.out_degree * sent - gap, state.y + self.delta * gap
