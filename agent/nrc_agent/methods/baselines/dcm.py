"""The Distributed Control Method (Wang and Elia)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import Method, Needs, State, geometric
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Dcm(Method):
    """With L the graph's Laplacian: z⁺ = z + μLx, and x⁺ = x - μLx - μLz - μν∇f."""

    mu: float = 0.01
    nu: float = 1.7
    needs: ClassVar[Needs] = Needs(fixed_graph=True, weights=False)
    _stacks: ClassVar[bool] = True
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"mu": geometric(1e-6, 0.464, 18)}

    def check(self) -> None:
        super().check()
        self.require("mu", self.mu > 0, "above 0")
        self.require("nu", self.nu > 0, "above 0")

    def size(self, n: int) -> int:
        return 2 * n

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0, z=np.zeros_like(x0))

    def send(self, node: Node, state: State) -> Array:
        return np.concatenate((state.x, state.z))

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        laplacian_x, laplacian_z = node.gap(sent, inbox).reshape(2, *state.x.shape)
        state.z = state.z + self.mu * laplacian_x
        state.x = state.x - self.mu * (laplacian_x + laplacian_z + self.nu * node.cost.gradient(state.x))
