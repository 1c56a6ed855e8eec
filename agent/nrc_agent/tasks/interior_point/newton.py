"""Newton directions in the homogeneous embedding, from the summed Schur complements.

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
from scipy.linalg import lapack

from nrc_agent.common.arrays import ROUNDING, Array, irregular
from nrc_agent.conic.records import (
    CENTRE,
    DUAL_RESIDUAL,
    PRIMAL_RESIDUAL,
    PROBE,
    RIGHT_SIDES,
    SLACK,
    Mix,
    Prediction,
    Reduced,
    Regularisation,
)
from nrc_agent.tasks.interior_point.parts import Layout

_ROUNDINGS_ON_THE_DIAGONAL = 8  # A large entry would swallow the regularisation, so it gets this many roundings too.


def _weights(entries: dict[int, float]) -> Array:
    return np.array([entries.get(place, 0.0) for place in range(RIGHT_SIDES)])


_RESIDUALS = _weights({DUAL_RESIDUAL: -1, PRIMAL_RESIDUAL: -1})
_GAP_ROW = _weights({DUAL_RESIDUAL: 1, PRIMAL_RESIDUAL: -1})  # (r_d, -r_p)
_PER_TAU = _RESIDUALS + _weights({SLACK: 2})


class Direction(NamedTuple):
    mix: Mix
    kappa: float  # Δκ
    removed: float  # η


class BorderSystem:
    """The root's part of K, which is the sum of the Schur complements. It is factored once for all directions."""

    def __init__(self, layout: Layout, reduced: Reduced, border: Array, regularisation: Regularisation) -> None:
        is_variable = np.arange(len(layout.units)) < layout.shared
        sizes = np.abs(border / layout.units)
        of_variables = regularisation.of_variables(sizes, reduced.forces)
        shifts = np.where(is_variable, of_variables, regularisation.of_rows(reduced.forces, sizes))
        diagonal = np.abs(reduced.complement.diagonal())
        shifts = shifts + _ROUNDINGS_ON_THE_DIAGONAL * ROUNDING * diagonal
        matrix = reduced.complement + np.diag(np.where(is_variable, shifts, -shifts))
        self._scales = np.abs(matrix).max(axis=1) ** -0.5
        self._factor, self._pivots, _ = lapack.dgetrf(matrix * self._scales * self._scales[:, None])

        self._right_sides = reduced.right_sides.copy()
        self._right_sides[:, PROBE] += irregular(len(matrix), draw=0) * np.sqrt(of_variables) * is_variable
        self._solutions = self.solve(self._right_sides)
        self._products = reduced.products + self._right_sides.T @ self._solutions

    def solve(self, right: Array) -> Array:
        scales = self._scales if right.ndim == 1 else self._scales[:, None]
        return np.asarray(scales * lapack.dgetrs(self._factor, self._pivots, scales * right)[0])

    @property
    def flatness(self) -> float:
        """About δ over the least curvature that the constraints, the cost and δ leave to the user's variables."""
        return abs(float(self._products[PROBE, PROBE]))

    def newton_step(self) -> Mix:
        """Returns the step that removes the residuals and does nothing else, as polishing takes it."""
        return Mix(_RESIDUALS, 0.0, 0.0, self._solutions @ _RESIDUALS)

    def predictor(self, gap: float, kappa: float) -> Direction:
        """Returns the direction that aims at μ = 0. `gap` is g."""
        return self._direction(gap, kappa, _RESIDUALS + _weights({SLACK: 1}), 1.0, 0.0, 0.0)

    def corrected(
        self, gap: float, kappa: float, target: float, removed: float, predicted: "Predicted", weight: float
    ) -> Direction:
        """Returns the direction that aims at `target`, which is σ μ, with that `weight` on Mehrotra's corrector."""
        prediction = predicted.prediction
        border = weight * self.solve(prediction.corrector)
        kappa_corrector = weight * predicted.direction.kappa * predicted.direction.mix.tau
        constant = (removed - 1) * gap + target * predicted.pairs - weight * prediction.corrector_weight
        constant += float(_GAP_ROW @ (weight * prediction.products + border @ self._right_sides)) - kappa_corrector
        weights = removed * _RESIDUALS + _weights({SLACK: 1, CENTRE: -target})
        plain = self._direction(gap, kappa, weights, removed, constant, target - kappa_corrector)
        mix = plain.mix
        return plain._replace(mix=Mix(mix.weights, weight, mix.tau, mix.border + border))

    def _direction(
        self, gap: float, kappa: float, weights: Array, removed: float, constant: float, kappa_target: float
    ) -> Direction:
        slopes = _GAP_ROW @ self._products
        pivot = max(gap - float(slopes @ _PER_TAU), kappa)  # it is κ plus two squares, but for rounding
        tau = (constant + float(slopes @ weights)) / pivot
        weights = weights + tau * _PER_TAU
        return Direction(Mix(weights, 0.0, tau, self._solutions @ weights), kappa_target - kappa * (1 + tau), removed)


class Predicted(NamedTuple):
    direction: Direction
    prediction: Prediction
    pairs: float  # ν + 1
