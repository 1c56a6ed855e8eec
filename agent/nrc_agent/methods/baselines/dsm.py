"""The Distributed Subgradient Method (Nedić and Ozdaglar)."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Dsm(StepMethod):
    """x(k) = P (x(k-1) - (step/k) ∇f), with k counted from 1: the printed k = 0 divides by zero."""

    _stacks: ClassVar[bool] = True

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0)

    def send(self, node: Node, state: State) -> Array:
        x: Array = state.x
        return x - self.step / node.round * node.cost.gradient(x)

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        state.x = node.mix(sent, inbox)
