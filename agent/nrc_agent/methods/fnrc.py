"""Fast Newton-Raphson Consensus, the paper's second algorithm.

It is the method of nrc.py with quicker averaging. Each new y mixes in the y of two rounds before, which is called
second-order diffusion. That needs ρ, the factor by which one plain round shrinks a disagreement, and so the graph must
stay fixed.
"""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import FIXED_GRAPH, Needs, State
from nrc_agent.methods.node import Node
from nrc_agent.methods.nrc import Nrc


@dataclass(frozen=True)
class Fnrc(Nrc):
    """x steps as in NRC, and y (z likewise) mixes with one round of memory:

        ỹ(k) = y(k-1) + g(x(k-1))/φ - g(x(k-2)) - (1 - φ)/φ g(x(k-3))
        y(k) = φ P ỹ(k) + (1 - φ) y(k-2)

    φ defaults to 2/(1 + √(1 - ρ²)).
    """

    epsilon: float = 0.5
    phi: float | None = None

    needs: ClassVar[Needs] = FIXED_GRAPH

    def check(self) -> None:
        super().check()
        self.require("phi", self.phi is None or 0 < self.phi < 2, "between 0 and 2")

    def start(self, node: Node, x0: Array) -> State:
        state = super().start(node, x0)
        state.phi = self.phi or 2 / (1 + sqrt(1 - node.facts.rho**2))
        state.older_yz = state.yz
        state.older_model = state.model
        return state

    def send(self, node: Node, state: State) -> Array:
        model = self.model(node, state.x)
        phi = state.phi
        message: Array = state.yz + model / phi - state.model - (1 - phi) / phi * state.older_model
        state.older_model = state.model
        state.model = model
        return message

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        self.step(state)
        mixed = state.phi * node.mix(sent, inbox) + (1 - state.phi) * state.older_yz
        state.older_yz = state.yz
        state.yz = mixed
