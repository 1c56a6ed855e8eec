"""What all costs on rows of data share: their design, their weights and the penalty γ|x'|²."""

import copy
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices, Matrix, SparseMatrix
from nrc_agent.costs.base import Cost
from nrc_agent.costs.rows.design import DenseDesign, Design
from nrc_agent.costs.rows.tall_design import TallDesign, is_tall
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Tally

_SMALL_TABLE = 2**18  # cells, up to which a dense one is quicker, however many are zero
UNMOVED = 1e-7  # a change of a row's prediction that counts as none, where all rows' come to about 1


def design_of(features: Matrix, intercept: bool) -> Design:
    if not isinstance(features, SparseMatrix):
        return (TallDesign if is_tall(features) else DenseDesign).of(features, intercept)
    if features.shape[0] * features.shape[1] <= max(_SMALL_TABLE, 3 * len(features.values)):
        return DenseDesign.of(features.dense(), intercept)
    from nrc_agent.costs.rows.sparse_design import SparseDesign

    return SparseDesign.of(features, intercept)


class TableCost(Cost):
    """An intercept is the last entry of its block of x, and is not penalised."""

    has_table = True
    is_likelihood = True

    def __init__(self, rows: Rows, gamma: float, intercept: bool = True) -> None:
        self.design = design_of(rows.features, intercept)
        self.response = np.ascontiguousarray(rows.response)
        self.weights = rows.roles.get("weights")
        self.offset = rows.roles.get("offset")
        self.rows = len(rows.response)
        self._dropped = rows.dropped
        self._intercept = intercept
        self._excluded = rows.excluded
        self.clusters: Indices | None = None  # each row's, counted from 0 at this agent
        if "cluster" in rows.roles:
            self.clusters = np.unique(rows.roles["cluster"], return_inverse=True)[1]
        self._width = rows.features.shape[1] + intercept
        self.intercepts = tuple(range(self._width - 1, self.blocks * self._width, self._width)) if intercept else ()
        block = np.append(np.full(rows.features.shape[1], 2.0 * gamma), [0.0] if intercept else [])
        self.penalty = np.tile(block, self.blocks)
        self.penalised = gamma > 0

    def predictor(self, x: Array) -> Array:
        """t, for each row."""
        return self.design.times(x) if self.offset is None else self.design.times(x) + self.offset

    def weighted(self, terms: Array) -> Array:
        return terms if self.weights is None else terms * self.weights

    def with_penalty(self, hessian: Array) -> Array:
        hessian.ravel()[:: len(hessian) + 1] += self.penalty
        return hessian

    def sampled_gradient(self, x: Array, rows: Indices) -> Array:
        sample = copy.copy(self)
        sample.design = self.design.subset(rows)
        sample.response = self.response[rows]
        sample.penalty = 0 * self.penalty
        sample.weights, sample.offset = (None if one is None else one[rows] for one in (self.weights, self.offset))
        sample.rows = len(rows)
        return np.asarray(self.rows / max(len(rows), 1) * sample.gradient(x) + self.penalty * x)

    def tally(self) -> Tally:
        weight = float(self.weighted(np.ones(self.rows)).sum())
        return Tally(
            rows=self.rows,
            dropped=self._dropped,
            weight=weight,
            events=weight,
            excluded=self._excluded,
            clusters=0 if self.clusters is None else int(self.clusters.max(initial=-1)) + 1,
            response=float(self.response.sum()),
            response_squares=float(self.response @ self.response),
        )

    def residuals(self, x: Array) -> Array:
        """For each block of x and each row: what its features are multiplied by in its score, without its weight."""
        raise NotImplementedError

    def score_products(self, x: Array) -> Array:
        """Σ ssᵀ over the rows' scores, or over the clusters'."""
        by_block = [self.weighted(residuals) for residuals in self.residuals(x)]
        if self.clusters is None:
            return np.block([[self.design.gram(one * other) for other in by_block] for one in by_block])
        scores = np.vstack([self.design.group_sums(residuals, self.clusters) for residuals in by_block])
        return np.asarray(scores @ scores.T)

    def level_sums(self) -> Array:
        """This agent's terms of the two sums from which `level` follows."""
        return np.zeros(2)

    def level(self, sums: Array) -> float:
        """About the intercept that fits best when all other entries of x are 0."""
        return 0.0

    def column_sums(self) -> Array:
        if not self._intercept:  # nothing is centred, so nothing need be told
            return np.zeros(0)
        return np.concatenate(
            (self.design.transposed_times(np.ones(self.rows)), self.design.filled(), self.level_sums())
        )

    def means(self, sums: Array) -> Array:
        """A column that is mostly zeros has no large offset, and keeps its zeros."""
        if not self._intercept:
            return np.zeros(len(self.penalty))
        totals, filled = sums[:-2].reshape(2, -1)
        means = np.where(2 * filled > filled[-1], totals / max(filled[-1], 1), 0.0)
        means[-1] = self.level(sums[-2:])
        return np.tile(means, self.blocks)

    def centred(self, means: Array) -> Self:
        cost = copy.copy(self)
        if self._intercept:
            cost.design = self.design.shifted(np.append(means[: self._width - 1], 0.0))
            cost.raise_predictions(float(means[-1]))
        return cost

    def raise_predictions(self, level: float) -> None:
        if level:
            self.offset = np.full(self.rows, level) if self.offset is None else self.offset + level
