"""Bowls, given by their centres and curvatures: kind = "quadratic"."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.costs.base import Cost
from nrc_agent.costs.family import Deal, Dealt, FunctionFamily, check_dimension_key, per_agent
from nrc_agent.costs.share import Holding, Numbers


class QuadraticCost(Cost):
    """½ (x - b)ᵀ A (x - b). `a` is the matrix A, or its diagonal."""

    def __init__(self, a: Array, b: Array) -> None:
        self.a = a
        self.b = b

    def value(self, x: Array) -> float:
        return float(0.5 * (x - self.b).dot(self.gradient(x)))

    def product(self, x: Array, vector: Array) -> Array:
        return self.a @ vector if self.a.ndim == 2 else self.a * vector

    def gradient(self, x: Array) -> Array:
        return self.product(x, x - self.b)

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        return self.gradient(x), self.a.diagonal() if self.a.ndim == 2 else self.a

    def newton(self, x: Array) -> tuple[Array, Array]:
        return self.gradient(x), self.a if self.a.ndim == 2 else np.diag(self.a)


@dataclass(frozen=True)
class Quadratic(FunctionFamily):
    """`a` and `b` list an entry for each agent. One that is left out is drawn."""

    a: list[Any] | None = None
    b: list[Any] | None = None
    dimension: int | None = None
    private_keys: ClassVar[tuple[str, ...]] = ("a", "b")

    def check(self) -> None:
        super().check()
        check_dimension_key(self, self.dimension)

    def deal(self, deal: Deal) -> Dealt:
        count = deal.agents
        random = deal.random
        a = None if self.a is None else per_agent("a", self.a, count, (1, 2, 3))
        b = None if self.b is None else per_agent("b", self.b, count, (1, 2)).reshape(count, -1)
        sizes = [given.shape[1] for given in (b, a) if given is not None and given.ndim > 1]
        n = sizes[0] if sizes else self.dimension or deal.dimension or 1
        a = random.uniform(0.5, 2, (count, n)) if a is None else np.outer(a, np.ones(n)) if a.ndim == 1 else a
        b = random.normal(1, 1, (count, n)) if b is None else b
        if not n or set(a.shape[1:]) != {n} or (a.ndim == 3 and not np.allclose(a, a.transpose(0, 2, 1), 1e-12, 0)):
            raise InputError(
                f"cost.a must give each agent a number, {n} numbers, or a symmetric {n} x {n} matrix. Mend it."
            )
        return Dealt([Numbers({"a": a[agent], "b": b[agent]}) for agent in range(count)], n)

    def cost(self, holding: Holding, agent: str) -> QuadraticCost:
        assert isinstance(holding, Numbers)
        return QuadraticCost(*(np.array(holding.values[key], dtype=float) for key in "ab"))
