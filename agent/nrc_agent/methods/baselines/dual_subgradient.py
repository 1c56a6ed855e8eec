"""The distributed dual subgradient method (Falsone, Margellos, Garatti and Prandini, "Dual decomposition for
multi-agent distributed optimization with coupling constraints")."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, geometric
from nrc_agent.methods.baselines.coupled import PriceMethod, local_solver
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class DualSubgradient(PriceMethod):
    """With λ the prices, g the agent's coupling terms, and c = step / k in round k:

        ℓ = P λ,   v = argmin f(v) + ℓ · g(v) under its own constraints,   λ⁺ = ℓ + c g(v)

    The price of an inequality stays at least 0. The answer is the mean of all v so far, weighted by c.
    """

    step: float = 1.0
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"step": geometric(1e-4, 1e4, 17)}

    def check(self) -> None:
        self.require("step", self.step > 0, "above 0")

    def start(self, node: Node, x0: Array) -> State:
        prices = _allowed(node, x0)
        return State(x=prices, private=local_solver(node).at_prices(prices)[0], weight=0.0)

    def send(self, node: Node, state: State) -> Array:
        prices: Array = state.x
        return prices

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        mixed = node.mix(sent, inbox)
        private, terms = local_solver(node).at_prices(mixed)
        step = self.step / node.round
        state.x = _allowed(node, mixed + step * terms)
        state.weight += step
        state.private = state.private + step / state.weight * (private - state.private)


def _allowed(node: Node, prices: Array) -> Array:
    return np.where(local_solver(node).is_inequality, np.maximum(prices, 0.0), prices)
