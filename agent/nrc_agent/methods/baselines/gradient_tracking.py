"""Gradient tracking."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class GradientTracking(StepMethod):
    """x⁺ = Px - αd and d⁺ = Pd + ∇f(x⁺) - ∇f(x), from d(0) = ∇f(x(0))."""

    _stacks: ClassVar[bool] = True

    def size(self, n: int) -> int:
        return 2 * n

    def start(self, node: Node, x0: Array) -> State:
        gradient = node.cost.gradient(x0)
        return State(x=x0, d=gradient, gradient=gradient)

    def send(self, node: Node, state: State) -> Array:
        return np.concatenate((state.x, state.d))

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        mixed = node.mix(sent, inbox)
        n = len(state.x)
        state.x = mixed[:n] - self.step * state.d
        gradient = node.cost.gradient(state.x)
        state.d = mixed[n:] + gradient - state.gradient
        state.gradient = gradient
