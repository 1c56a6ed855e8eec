"""EXTRA, the exact first-order algorithm."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import FIXED_GRAPH, Needs, State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Extra(StepMethod):
    """x(1) = Px - α∇f, then x⁺ = (I + P)x - ½(I + P)x⁻ - α(∇f(x) - ∇f(x⁻)).

    Summed over the rounds, that is x⁺ = Px - α∇f + the running sum of ½(P - I)x⁻.
    """

    needs: ClassVar[Needs] = FIXED_GRAPH
    _stacks: ClassVar[bool] = True

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0, correction=np.zeros_like(x0))

    def send(self, node: Node, state: State) -> Array:
        return np.asarray(state.x)

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        pull = node.pull(sent, inbox)
        state.x = sent + pull - self.step * node.cost.gradient(sent) + state.correction
        state.correction = state.correction + pull / 2
