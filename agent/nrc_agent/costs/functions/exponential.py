"""The costs of the paper's ring: kind = "exponential"."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.costs.base import Cost
from nrc_agent.costs.family import Deal, Dealt, FunctionFamily, per_agent
from nrc_agent.costs.share import Holding, Numbers


class ExponentialCost(Cost):
    """c exp(a x) + d exp(-b x), summed over the entries of x."""

    def __init__(self, a: float, b: float, c: float, d: float) -> None:
        self.a = a
        self.b = b
        with np.errstate(divide="ignore"):
            self._log_c = np.log(c)
            self._log_d = np.log(d)

    def _terms(self, x: Array) -> tuple[Array, Array]:
        # With the factor inside the exponent, a term overflows only if its true value does.
        return np.exp(self.a * x + self._log_c), np.exp(self._log_d - self.b * x)

    def value(self, x: Array) -> float:
        return float(np.sum(self._terms(x)))

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        rising, falling = self._terms(x)
        return self.a * rising - self.b * falling, self.a**2 * rising + self.b**2 * falling

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, diagonal = self.jacobi(x)
        return gradient, np.diag(diagonal)


@dataclass(frozen=True)
class Exponential(FunctionFamily):
    """Each key lists a constant for each agent. One that is left out is drawn."""

    a: list[Any] | None = None
    b: list[Any] | None = None
    c: list[float] | None = None
    d: list[float] | None = None
    private_keys: ClassVar[tuple[str, ...]] = ("a", "b", "c", "d")

    def deal(self, deal: Deal) -> Dealt:
        columns = {}
        for key, top in zip("abcd", (0.2, 0.2, 1.0, 1.0), strict=True):
            drawn = deal.random.uniform(0, top, deal.agents)
            given = getattr(self, key)
            columns[key] = drawn if given is None else per_agent(key, given, deal.agents, (1,))
            if key in "cd" and columns[key].min() < 0:
                raise InputError(
                    f"cost.{key} has a negative entry, so that cost is not convex. Use values of at least 0."
                )
        return Dealt([Numbers({key: float(columns[key][agent]) for key in columns}) for agent in range(deal.agents)], 1)

    def cost(self, holding: Holding, agent: str) -> ExponentialCost:
        assert isinstance(holding, Numbers)
        return ExponentialCost(**holding.values)
