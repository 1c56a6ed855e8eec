"""Push-DIGing (Nedić, Olshevsky and Shi): gradient tracking over one-way links that may change."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import Needs, State, StepMethod
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class PushDiging(StepMethod):
    """With C the matrix that shares each agent's numbers equally among itself and those to whom it sends:

    u⁺ = C(u - αd)    v⁺ = Cv    x⁺ = u⁺/v⁺    d⁺ = Cd + ∇f(x⁺) - ∇f(x)        from u = x(0), v = 1, d = ∇f(x(0))
    """

    needs: ClassVar[Needs] = Needs(two_way=False, weights=False)

    def size(self, n: int) -> int:
        return 2 * n + 1

    def start(self, node: Node, x0: Array) -> State:
        gradient = node.cost.gradient(x0)
        return State(x=x0, u=x0, v=1.0, d=gradient, gradient=gradient)

    def send(self, node: Node, state: State) -> Array:
        return np.asarray(np.concatenate((state.u - self.step * state.d, state.d, [state.v])) / (node.out_degree + 1))

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        total = sent + inbox.sum(axis=0)
        (state.u, mixed) = total[:-1].reshape(2, -1)
        state.v = float(total[-1])
        state.x = state.u / state.v
        gradient = node.cost.gradient(state.x)
        state.d = mixed + gradient - state.gradient
        state.gradient = gradient
