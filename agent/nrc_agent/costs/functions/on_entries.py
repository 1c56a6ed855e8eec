"""A function of some entries of x, as a function of more of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.base import Cost
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.share import Share
from nrc_agent.costs.source import FunctionSource
from nrc_protocol.control import Schema
from nrc_protocol.fronts import Front


def places_among(uses: list[int], held: Indices | None) -> Indices:
    """Returns where those entries of x are among the held ones. With None, the agent holds all."""
    return np.array(uses, dtype=np.intp) if held is None else np.searchsorted(held, uses)


class OnEntries(Cost):
    """`cost` takes the entries `uses` of x. This takes those that are held in the `front`, or all if there is none."""

    def __init__(self, cost: Cost, uses: list[int], front: Front | None) -> None:
        self._cost = cost
        self._places = places_among(uses, np.array(front.held, dtype=np.intp) if front else None)
        self.front = front
        self.is_users_code = cost.is_users_code

    @property
    def differenced(self) -> Literal["", "gradient", "Hessian"]:  # type: ignore[override]
        return self._cost.differenced

    def _spread(self, own: Array, n: int) -> Array:
        vector = np.zeros(n)
        vector[self._places] = own
        return vector

    def keep_within(self, lower: Array, upper: Array) -> None:
        self._cost.keep_within(lower[self._places], upper[self._places])

    def value(self, x: Array) -> float:
        return self._cost.value(x[self._places])

    def gradient(self, x: Array) -> Array:
        return self._spread(self._cost.gradient(x[self._places]), len(x))

    def gradient_error(self, x: Array) -> Array:
        return self._spread(self._cost.gradient_error(x[self._places]), len(x))

    def newton(self, x: Array) -> tuple[Array, Array]:
        gradient, own_hessian = self._cost.newton(x[self._places])
        hessian = np.zeros((len(x), len(x)))
        hessian[np.ix_(self._places, self._places)] = own_hessian
        return self._spread(gradient, len(x)), hessian

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient, diagonal = self._cost.jacobi(x[self._places])
        return self._spread(gradient, len(x)), self._spread(diagonal, len(x))

    def product(self, x: Array, vector: Array) -> Array:
        return self._spread(self._cost.product(x[self._places], vector[self._places]), len(x))


class UsesSource(FunctionSource):
    """It opens a cost that takes only some entries of x."""

    def __init__(self, share: Share, make_cost: Callable[[], Cost]) -> None:
        super().__init__(share, make_cost)
        assert share.uses is not None
        self._uses = share.uses
        self.schema = replace(self.schema, held=share.held)

    @property
    def size(self) -> None:
        """What crosses its links depends on what the other agents hold."""
        return None

    @cached_property
    def digest(self) -> str:
        return digest_of([super().digest, self._uses])

    def build(self, agreed: Schema) -> Cost:
        return OnEntries(super().build(agreed), self._uses, None)

    def build_part(self, agreed: Schema, front: Front) -> Cost:
        return OnEntries(super().build(agreed), self._uses, front)
