"""Tracking-ADMM (Falsone, Notarnicola, Notarstefano and Prandini, "Tracking-ADMM for distributed constraint-coupled
optimization")."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, geometric
from nrc_agent.methods.baselines.coupled import PriceMethod, local_solver
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class TrackingAdmm(PriceMethod):
    """With λ the prices, w the agent's coupling terms, d its estimate of their mean, and c the penalty:

        δ = W d,   ℓ = W λ
        v⁺ = argmin f(v) + ℓ · w(v) + (c / 2) |w(v) - w + δ|² under its own constraints
        d⁺ = δ + w⁺ - w,   λ⁺ = ℓ + c d⁺

    The proof needs W to be positive semidefinite, so it is (I + P) / 2. For an inequality, w includes a slack.
    """

    penalty: float = 1.0
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"penalty": geometric(1e-5, 1e3, 17)}

    def check(self) -> None:
        self.require("penalty", self.penalty > 0, "above 0")

    def size(self, n: int) -> int:
        return 2 * n

    def start(self, node: Node, x0: Array) -> State:
        private, terms = local_solver(node).near(x0, np.zeros_like(x0), self.penalty)
        return State(x=x0, private=private, terms=terms, mean=terms)

    def send(self, node: Node, state: State) -> Array:
        return np.append(state.mean, state.x)

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        mean, prices = np.split(sent + node.pull(sent, inbox) / 2, 2)
        state.private, terms = local_solver(node).near(prices, state.terms - mean, self.penalty)
        state.mean = mean + terms - state.terms
        state.terms = terms
        state.x = prices + self.penalty * state.mean
