"""The proximal operator of a conic programme, with respect to some of its variables."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.by_clarabel import clarabels_cones, minimiser
from nrc_agent.conic.cones.base import UsersCone
from nrc_agent.conic.programme import Linearisation, Programme


class ProximalSolver:
    """`origin` is the programme at v = 0, which has that many `private` variables. x is at the `columns` of v."""

    def __init__(self, origin: Linearisation, cones: Sequence[UsersCone], private: int, columns: Indices) -> None:
        self._origin = origin
        self._cones = clarabels_cones(cones)
        self._private = private
        self._columns = columns
        self._rows = origin.matrices.rows.tocsc()
        self._penalised: tuple[bytes, sparse.csc_array] | None = None  # It has the last weights, and their Hessian.

    @classmethod
    def of(cls, programme: Programme) -> Self:
        """Returns that for all shared variables."""
        origin = programme.linearise(np.zeros(programme.private + programme.shared), np.zeros(programme.cones.size))
        cones = [cone for cone in programme.cones.factors if isinstance(cone, UsersCone)]
        return cls(origin, cones, programme.private, programme.private + np.arange(programme.shared))

    def solve(self, pull: Array, weights: Array | float) -> tuple[Array, Array]:
        """Returns the private variables and the x that minimise the cost plus pull · x + ½ Σ weights x²."""
        origin = self._origin
        diagonal = np.zeros(len(origin.gradient))
        diagonal[self._columns] = weights
        if not self._penalised or self._penalised[0] != diagonal.tobytes():
            hessian = sparse.triu(origin.matrices.hessian + sparse.diags_array(diagonal), format="csc")
            self._penalised = diagonal.tobytes(), hessian
        gradient = origin.gradient.copy()
        gradient[self._columns] += pull
        v = minimiser(self._penalised[1], gradient, self._rows, origin.row_values, self._cones)
        return v[: self._private], v[self._columns]
