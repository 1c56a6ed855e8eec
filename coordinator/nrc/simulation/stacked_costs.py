"""All agents' costs as one, on arrays whose last axis is the agents."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.rows.design import DenseDesign
from nrc_agent.costs.rows.row_cost import RowCost


def _padded(values: Array, length: int) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])


class _StackedDesign:
    """Each agent's rows, padded with zeros. Values by row are [agent, row]."""

    def __init__(self, designs: Sequence[DenseDesign], rows: int) -> None:
        self._columns = np.array([_padded(design.by_column, rows) for design in designs])

    def times(self, x: Array) -> Array:
        return np.asarray((x.T[:, None] @ self._columns)[:, 0])

    def transposed_times(self, weights: Array) -> Array:
        return np.asarray((self._columns @ weights[:, :, None])[:, :, 0].T)

    def gram_diagonal(self, weights: Array) -> Array:
        return np.asarray((np.square(self._columns) @ weights[:, :, None])[:, :, 0].T)

    def gram(self, weights: Array) -> Array:
        return np.asarray((self._columns * weights[:, None]) @ self._columns.transpose(0, 2, 1))


class StackedRows:
    """Costs of one kind on tables of about one size, evaluated in one call by that kind's own code."""

    def __init__(self, costs: Sequence[Any]) -> None:
        rows = max(one.rows for one in costs)
        cost = copy.copy(costs[0])
        cost.design, cost.penalty = _StackedDesign([one.design for one in costs], rows), cost.penalty[:, None]
        for key in (key for key in ("response", "weights", "offset") if getattr(cost, key) is not None):
            setattr(cost, key, np.array([_padded(getattr(one, key), rows) for one in costs]))
        self._cost: RowCost = cost
        self.gradient, self.jacobi = self._cost.gradient, self._cost.jacobi

    @staticmethod
    def suits(costs: Sequence[Cost]) -> bool:
        alike = all(isinstance(cost, RowCost) and isinstance(cost.design, DenseDesign) and cost.rows for cost in costs)
        return alike and max(cost.rows for cost in costs) * len(costs) <= 2 * sum(cost.rows for cost in costs)

    def values(self, x: Array) -> Array:
        """Each off by a constant, from its padding."""
        cost = self._cost
        return np.asarray(
            cost.weighted(cost.loss(cost.predictor(x))).sum(axis=1) + (cost.penalty * x * x).sum(axis=0) / 2
        )

    def newton(self, x: Array) -> tuple[Array, Array]:
        """The Hessians are [agent, variable, variable]."""
        cost = self._cost
        first, second = map(cost.weighted, cost.derivatives(cost.predictor(x)))
        hessians = cost.design.gram(second) + np.diag(cost.penalty[:, 0])
        return cost.design.transposed_times(first) + cost.penalty * x, hessians


class OneByOne:
    """Any other costs."""

    def __init__(self, costs: Sequence[Cost]) -> None:
        self._costs = costs

    def gradient(self, x: Array) -> Array:
        return np.array([cost.gradient(own) for cost, own in zip(self._costs, x.T, strict=True)]).T

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradients, diagonals = zip(*(cost.jacobi(own) for cost, own in zip(self._costs, x.T, strict=True)), strict=True)
        return np.array(gradients).T, np.array(diagonals).T
