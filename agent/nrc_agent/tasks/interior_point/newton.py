"""Newton directions in the homogeneous embedding, from what the elimination has left.

The embedding is that of Goulart and Chen, "Clarabel: an interior-point solver for conic programs with quadratic
objectives". Here the point is divided by τ after each step, and a direction d is what remains once Δτ times the point
is taken out of it. With r_d and r_p the dual and primal residuals, and η the share of them to be removed:

    K d = -(η + Δτ) (r_d, r_p) + (0, (1 + 2 Δτ) s - σ μ centre(z) + Mehrotra's corrector)
    g Δτ = (η - 1) g + σ μ (ν + 1) - z · corrector - Δκ Δτ of the predictor + (r_d, -r_p) · d

K is in conic/kkt.py, ν is the cones' degree, and g = s · z + κ = (ν + 1) μ. Every right-hand side vanishes at the
answer, so the regularisation of K needs no refinement. And v itself does not occur, so a smooth problem takes the same
step from its derivatives at v (Andersen and Ye, "On a homogeneous algorithm for the monotone complementarity problem").
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import (
    CENTRE,
    DUAL_RESIDUAL,
    PRIMAL_RESIDUAL,
    PROBE,
    RIGHT_SIDES,
    SLACK,
    Mix,
    Prediction,
)


def _weights(entries: dict[int, float]) -> Array:
    return np.array([entries.get(place, 0.0) for place in range(RIGHT_SIDES)])


_RESIDUALS = _weights({DUAL_RESIDUAL: -1, PRIMAL_RESIDUAL: -1})
_GAP_ROW = _weights({DUAL_RESIDUAL: 1, PRIMAL_RESIDUAL: -1})  # (r_d, -r_p)
_PER_TAU = _RESIDUALS + _weights({SLACK: 2})


class Direction(NamedTuple):
    mix: Mix
    kappa: float  # Δκ
    removed: float  # η


class Embedding:
    """It finds the weights of the right-hand sides, and Δτ. For that it needs only their `products` under K⁻¹."""

    def __init__(self, products: Array) -> None:
        self._products = products

    @property
    def flatness(self) -> float:
        """About δ over the least curvature that the constraints, the cost and δ leave to the user's variables."""
        return abs(float(self._products[PROBE, PROBE]))

    def newton_step(self) -> Mix:
        """Returns the step that removes the residuals and does nothing else, as polishing takes it."""
        return Mix(_RESIDUALS, 0.0, 0.0)

    def predictor(self, gap: float, kappa: float) -> Direction:
        """Returns the direction that aims at μ = 0. `gap` is g."""
        return self._direction(gap, kappa, _RESIDUALS + _weights({SLACK: 1}), 1.0, 0.0, 0.0)

    def corrected(
        self, gap: float, kappa: float, target: float, removed: float, predicted: "Predicted", weight: float
    ) -> Direction:
        """Returns the direction that aims at `target`, which is σ μ, with that `weight` on Mehrotra's corrector."""
        prediction = predicted.prediction
        kappa_corrector = weight * predicted.direction.kappa * predicted.direction.mix.tau
        constant = (removed - 1) * gap + target * predicted.pairs - weight * prediction.corrector_weight
        constant += weight * float(_GAP_ROW @ prediction.products) - kappa_corrector
        weights = removed * _RESIDUALS + _weights({SLACK: 1, CENTRE: -target})
        plain = self._direction(gap, kappa, weights, removed, constant, target - kappa_corrector)
        return plain._replace(mix=Mix(plain.mix.weights, weight, plain.mix.tau))

    def _direction(
        self, gap: float, kappa: float, weights: Array, removed: float, constant: float, kappa_target: float
    ) -> Direction:
        slopes = _GAP_ROW @ self._products
        pivot = max(gap - float(slopes @ _PER_TAU), kappa)  # it is κ plus two squares, but for rounding
        tau = (constant + float(slopes @ weights)) / pivot
        weights = weights + tau * _PER_TAU
        return Direction(Mix(weights, 0.0, tau), kappa_target - kappa * (1 + tau), removed)


class Predicted(NamedTuple):
    direction: Direction
    prediction: Prediction
    pairs: float  # ν + 1
