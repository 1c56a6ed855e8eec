"""Factors a front's pivots. They are indefinite, and so need pivoting among themselves."""

import numpy as np
from scipy.linalg import lapack

from nrc_agent.common.arrays import Array
from nrc_agent.elimination.pivots import Solve


def by_lu(pivots: Array) -> Solve:
    """The rows and columns are first scaled alike, so that the choice of pivots does not depend on units."""
    scales = np.abs(pivots).max(axis=1) ** -0.5
    factor, order, _ = lapack.dgetrf(pivots * scales * scales[:, None])

    def solve(right: Array) -> Array:
        by_row = scales if right.ndim == 1 else scales[:, None]
        return np.asarray(by_row * lapack.dgetrs(factor, order, by_row * right)[0])

    return solve
