"""Damped steps, after Levenberg and Marquardt: each solves (H + weight · M) s = -∇f, for a metric M.

M is the curvature averaged over past steps, as BFGS builds it (Nocedal and Wright, equation 6.19). Where a robust loss
is all but straight, it still knows of the bends that H cannot see.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import TINY, Array

_OUTDATED = 1e2  # once the gradient's terms have grown or shrunk by this factor, the metric is of another region
_LEAST_CURVATURE = 1e-3  # a step that takes back less of its slope tells BFGS nothing but rounding
_DIAGONAL_LIFT = 1 + 1e-13  # keeps the metric definite in spite of the update's rounding


class Damping(Struct, frozen=True):
    metric: Array  # a matrix, or its diagonal
    weight: float
    gradient_size: float  # when the metric was begun

    @classmethod
    def first(cls, at: Evaluation) -> Self:
        """The sizes of the agents' gradients stand in for the variables' units, where the Hessian says nothing."""
        value_size = max(at.value_size, float(at.gradient_size @ np.abs(at.point)), TINY)
        diagonal = np.maximum(at.gradient_size * (at.gradient_size / value_size), np.abs(at.diagonal))
        diagonal = np.where(diagonal > TINY, diagonal, max(diagonal.max(), TINY))
        metric = np.diag(diagonal) if at.hessian.ndim == 2 else diagonal
        return cls(metric, 1.0, float(at.gradient_size.max()))

    def updated(self, before: Evaluation, after: Evaluation) -> "Damping | None":
        """After a step. None if it no longer applies."""
        if not self.gradient_size / _OUTDATED < after.gradient_size.max() < _OUTDATED * self.gradient_size:
            return None
        s = after.point - before.point
        y = after.gradient - before.gradient
        if self.metric.ndim == 1 or not s @ y > _LEAST_CURVATURE * -(s @ before.gradient):
            return self
        metric_s = self.metric @ s
        metric = self.metric - np.outer(metric_s / (s @ metric_s), metric_s) + np.outer(y / (s @ y), y)
        metric.ravel()[:: len(s) + 1] *= _DIAGONAL_LIFT
        return Damping(metric, self.weight, self.gradient_size) if np.isfinite(metric).all() else None


class DampedSteps:
    """One eigendecomposition of H in the metric gives the step for any weight. A negative curvature counts by its size.

    Raises LinAlgError unless the metric is definite.
    """

    def __init__(self, at: Evaluation, metric: Array) -> None:
        self._basis: Array | None = None
        if metric.ndim == 1:
            self._scales = metric**-0.5
            self._curvatures = at.diagonal / metric
            self._gradient = at.gradient * self._scales
        else:
            scales = metric.diagonal() ** -0.5
            inverse_factor = np.linalg.inv(np.linalg.cholesky(metric * scales * scales[:, None])) * scales
            self._curvatures, vectors = np.linalg.eigh(inverse_factor @ at.hessian @ inverse_factor.T)
            self._basis = vectors.T @ inverse_factor
            self._gradient = self._basis @ at.gradient

    def for_weights(self, weights: Array) -> Array:
        """A step in each row."""
        steps = -self._gradient / (np.abs(self._curvatures) + weights[:, None])
        return np.asarray(steps * self._scales if self._basis is None else steps @ self._basis)
