"""Newton-Raphson Consensus, exactly as printed (Varagnolo, Zanella, Cenedese, Pillonetto and Schenato)."""

import random
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import (
    SMALL,
    Array,
    Cholesky,
    conjugate_gradients,
    lower_factor,
    pack,
    solve_vector,
    triangle_size,
    unpack,
)
from nrc_agent.methods.base import Method, State, geometric
from nrc_agent.methods.node import Node
from nrc_agent.methods.views import PackedModels


def newton_model(x: Array, gradient: Array, hessian: Array) -> Array:
    """g = h x - ∇f, then h's upper triangle, as one vector."""
    return np.concatenate((hessian.dot(x) - gradient, pack(hessian)))


@lru_cache(maxsize=4)
def _scaled_identity(n: int, scale: float) -> Array:
    return scale * np.eye(n)


@dataclass(frozen=True)
class Nrc(Method, PackedModels):
    """With g(x) = h(x) x - ∇f(x), h = ∇²f, and y, z, g and h all zero before the start:

        x(k) = (1 - ε) x(k-1) + ε [z(k-1)]_c⁻¹ y(k-1)      [z]_c = z if z ⪰ (c/2) I, else (c/2) I
        y(k) = P (y(k-1) + g(x(k-1)) - g(x(k-2)))          and z(k) likewise, with h

    `perturbation` starts each entry of y and z off by one draw from U[-σ, σ], the same at every agent.
    """

    epsilon: float = 1.0
    c: float = 0.001
    perturbation: float = 0.0
    full_hessian: ClassVar[bool] = True
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"epsilon": (*geometric(1e-3, 0.1, 7), 0.2, 0.35, 0.5, 0.7, 1.0)}

    def check(self) -> None:
        super().check()
        self.require("epsilon", 0 < self.epsilon <= 1, "above 0 and at most 1")
        self.require("c", self.c > 0, "above 0")
        self.require("perturbation", self.perturbation >= 0, "at least 0")

    def size(self, n: int) -> int:
        return n + triangle_size(n)

    def model(self, node: Node, x: Array) -> Array:
        """g and h at x, packed as y and z are."""
        return newton_model(x, *node.cost.newton(x))

    def newton_point(self, y: Array, packed_z: Array) -> Array:
        """[z]_c⁻¹ y."""
        n = len(y)
        floor = self.c / 2
        z = unpack(packed_z, n)
        if n <= SMALL:
            return solve_vector(z, y) if lower_factor(z - _scaled_identity(n, floor))[-1, -1] > 0 else y / floor
        diagonal = z.diagonal().copy()
        np.fill_diagonal(z, diagonal - floor)
        try:
            above = Cholesky(z)
        except np.linalg.LinAlgError:
            return y / floor
        np.fill_diagonal(z, diagonal)
        # The factor that tested the floor is almost z's own, so a few refinements spare a second factorisation.
        solved = conjugate_gradients(z.dot, y, above.solve, 1e-15, n)
        return solve_vector(z, y) if solved is None else solved

    def start(self, node: Node, x0: Array) -> State:
        size = self.size(len(x0))
        draw = random.Random(f"{node.seed} perturbation").uniform
        offset = [draw(-1, 1) * self.perturbation for _ in range(size)] if self.perturbation else np.zeros(size)
        none = np.zeros((size, *x0.shape[1:]))
        return State(x=x0, yz=(none.T + offset).T, model=none)

    def send(self, node: Node, state: State) -> Array:
        model = self.model(node, state.x)
        message: Array = state.yz + model
        message -= state.model
        state.model = model
        return message

    def step(self, state: State) -> None:
        n = len(state.x)
        newton_point = self.newton_point(state.yz[:n], state.yz[n:])
        state.x = newton_point if self.epsilon == 1 else (1 - self.epsilon) * state.x + self.epsilon * newton_point

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        self.step(state)
        state.yz = node.mix(sent, inbox)
