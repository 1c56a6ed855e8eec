"""Newton-Raphson Consensus, exactly as printed (Varagnolo, Zanella, Cenedese, Pillonetto and Schenato, 2016).

At its estimate x, each agent works out the Hessian h = ∇²f(x) of its own cost, and g = h x - ∇f(x). If all agents stood
at the same x, Newton's step for the sum of their costs would lead to (Σ h)⁻¹ Σ g.

No agent knows those sums. So each keeps a vector y that tracks the agents' mean of g, and a matrix z that tracks their
mean of h. In every round it does three things:

1. It adds the change in its own g and h to y and z, and sends the result to its neighbours (`send`).
2. It moves x a share ε of the way to its *Newton point* z⁻¹y (`step`).
3. It replaces y and z with the weighted mean of what it and its neighbours have sent (`receive`).

The weights P are doubly stochastic, so step 3 keeps the mean over all agents. The mean of y therefore always equals the
mean of g, and that of z equals that of h.

y and z travel as one vector `yz`, which holds y and then the upper triangle of z. g and h are packed likewise in
`model`, so called because they describe the agent's quadratic model of its cost.
"""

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

_FULL_PRECISION = 1e-15  # A relative residual this small is what a direct solve would leave.


def newton_model(x: Array, gradient: Array, hessian: Array) -> Array:
    """Returns g = h x - ∇f and then the upper triangle of h, as one vector."""
    return np.concatenate((hessian.dot(x) - gradient, pack(hessian)))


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
        """Returns g and h at x, packed as y and z are."""
        return newton_model(x, *node.cost.newton(x))

    def newton_point(self, y: Array, packed_z: Array) -> Array:
        """Returns [z]_c⁻¹ y. While z is not safely positive definite, the floor (c/2) I stands in for it."""
        n = len(y)
        floor = self.c / 2
        z = unpack(packed_z, n)
        if n > SMALL:
            return _large_newton_point(y, z, floor)
        # The factorisation succeeds exactly if z is above the floor, and is NaN otherwise.
        is_above_floor = lower_factor(z - _scaled_identity(n, floor))[-1, -1] > 0
        return solve_vector(z, y) if is_above_floor else y / floor

    def start(self, node: Node, x0: Array) -> State:
        # In a comparison all agents step at once, and x0 then has a further axis for them.
        shape = (self.size(len(x0)), *x0.shape[1:])
        yz = np.zeros(shape)
        if self.perturbation:
            draw = random.Random(f"{node.seed} perturbation").uniform
            for entry in range(len(yz)):
                yz[entry] = draw(-1, 1) * self.perturbation
        return State(x=x0, yz=yz, model=np.zeros(shape))

    def send(self, node: Node, state: State) -> Array:
        """Returns y and z, plus the change in g and h since the last round."""
        model = self.model(node, state.x)
        message: Array = state.yz + model
        message -= state.model
        state.model = model
        return message

    def step(self, state: State) -> None:
        """Moves x toward the Newton point of the last round's y and z."""
        n = len(state.x)
        newton_point = self.newton_point(state.yz[:n], state.yz[n:])
        if self.epsilon == 1:
            state.x = newton_point
        else:
            state.x = (1 - self.epsilon) * state.x + self.epsilon * newton_point

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        self.step(state)
        state.yz = node.mix(sent, inbox)


def _large_newton_point(y: Array, z: Array, floor: float) -> Array:
    """Returns the Newton point with one factorisation of z, where the plain way takes two."""
    diagonal = z.diagonal().copy()
    np.fill_diagonal(z, diagonal - floor)
    try:
        above_floor = Cholesky(z)
    except np.linalg.LinAlgError:
        return y / floor
    np.fill_diagonal(z, diagonal)
    # The factor that tested the floor is almost z's own, so with it conjugate gradients need only a few steps.
    solved = conjugate_gradients(z.dot, y, above_floor.solve, _FULL_PRECISION, len(y))
    return solve_vector(z, y) if solved is None else solved


@lru_cache(maxsize=4)
def _scaled_identity(n: int, scale: float) -> Array:
    return scale * np.eye(n)
