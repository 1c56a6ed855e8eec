"""Newton-Raphson Consensus over lossy and one-way links (Bof, Carli, Notarstefano, Schenato and Varagnolo)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array, definite, pack, triangle_size, unpack
from nrc_agent.methods.base import ANY_LINKS, Method, Needs, State
from nrc_agent.methods.node import Node
from nrc_agent.methods.nrc import newton_model
from nrc_agent.methods.views import PackedModels


@dataclass(frozen=True)
class Robust(Method, PackedModels):
    """An agent steps x by ε toward z⁻¹y, adds the change in (g, h), and shares (y, z) equally with its receivers.

    It broadcasts the running total of its shares, so the next message makes good a lost one. The inbox holds
    the last total seen from each sender. x keeps still while z is not positive definite.
    """

    epsilon: float = 0.3
    full_hessian: ClassVar[bool] = True
    needs: ClassVar[Needs] = ANY_LINKS
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"epsilon": (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)}

    def check(self) -> None:
        super().check()
        self.require("epsilon", 0 < self.epsilon <= 1, "above 0 and at most 1")

    def size(self, n: int) -> int:
        return n + triangle_size(n)

    def start(self, node: Node, x0: Array) -> State:
        yz = np.concatenate((np.zeros_like(x0), pack(np.eye(len(x0)))))
        return State(x=x0, yz=yz, model=yz, total=np.zeros_like(yz), seen=np.zeros((len(node.sources), len(yz))))

    def send(self, node: Node, state: State) -> Array:
        n = len(state.x)
        if solver := definite(unpack(state.yz[n:], n)):
            state.x = (1 - self.epsilon) * state.x + self.epsilon * solver.solve(state.yz[:n])
        model = newton_model(state.x, *node.cost.newton(state.x))
        yz = state.yz + (model - state.model)
        total: Array = state.total + yz / (node.out_degree + 1)
        # Give up what the total really gained, so that its rounding, which grows with it, loses no mass.
        state.yz = yz - node.out_degree * (total - state.total)
        state.model = model
        state.total = total
        return total

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        state.yz = state.yz + (inbox - state.seen).sum(axis=0)
        state.seen = inbox
