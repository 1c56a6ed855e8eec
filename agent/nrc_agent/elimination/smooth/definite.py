"""Factors pivots that should be definite, and may not be."""

from contextlib import suppress

import numpy as np

from nrc_agent.common.arrays import LEAST_CURVATURE, Array, Cholesky, Definite
from nrc_agent.elimination.pivots import Solve


class DefiniteFactor:
    """A pivot is judged against its entry of the `diagonal`, from which nothing has been eliminated.

    If the pivots are not clearly definite, each eigenvalue counts by its size, and as at least `floor` (Nocedal and
    Wright, section 3.4). The step then still leads downhill.
    """

    def __init__(self, diagonal: Array, floor: float) -> None:
        self._scales = np.maximum(np.abs(diagonal), LEAST_CURVATURE) ** -0.5
        self._floor = floor
        self.is_definite = True

    def __call__(self, pivots: Array) -> Solve:
        solve_scaled = self._factor(pivots * self._scales * self._scales[:, None])

        def solve(right: Array) -> Array:
            by_row = self._scales if right.ndim == 1 else self._scales[:, None]
            return np.asarray(by_row * solve_scaled(by_row * right))

        return solve

    def _factor(self, scaled: Array) -> Solve:
        with suppress(np.linalg.LinAlgError):
            factor = Cholesky(scaled)
            if factor.lower.diagonal().min() ** 2 > Definite.PIVOT:
                return factor.solve
        self.is_definite = False
        if not np.isfinite(scaled).all():
            return lambda right: right * np.nan
        eigenvalues, vectors = np.linalg.eigh(scaled)
        inverse = (vectors / np.maximum(np.abs(eigenvalues), self._floor)) @ vectors.T
        return lambda right: inverse @ right
