"""Decentralised gradient descent (Nedić and Ozdaglar, 2009; Yuan, Ling and Yin, 2016)."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Dgd(StepMethod):
    """x⁺ = Px - α∇f(x), with α = step / k^decay in round k. With a fixed step size it only comes near to x*."""

    decay: float = 0.0

    _stacks: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        self.require("decay", 0 <= self.decay <= 1, "from 0 to 1")

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0)

    def send(self, node: Node, state: State) -> Array:
        x: Array = state.x
        return x

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        state.x = node.mix(sent, inbox) - self.step / node.round**self.decay * node.cost.gradient(sent)
