"""NIDS, with a step size that does not depend on the network."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import FIXED_GRAPH, Needs, State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Nids(StepMethod):
    """x(1) = x - α∇f, then x⁺ = ½(I + P)(2x - x⁻ - α(∇f(x) - ∇f(x⁻)))."""

    needs: ClassVar[Needs] = FIXED_GRAPH
    _stacks: ClassVar[bool] = True

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0, descended=x0)

    def send(self, node: Node, state: State) -> Array:
        descended = state.x - self.step * node.cost.gradient(state.x)
        message: Array = state.x - state.descended + descended
        state.descended = descended
        return message

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        state.x = sent if node.round == 1 else sent + node.pull(sent, inbox) / 2
