"""Solves one agent's own problem at given prices, with Clarabel, as the baselines do in each round."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.conic.by_clarabel import clarabels_cones, minimiser
from nrc_agent.conic.cones.base import UsersCone
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.zero import Zero
from nrc_agent.conic.programme import Linearisation


class LocalSolver:
    """Its unknowns are the private variables, and then w: the coupling terms, with a slack for each inequality."""

    def __init__(self, origin: Linearisation, cones: Sequence[UsersCone], is_inequality: tuple[bool, ...]) -> None:
        self._origin = origin
        self.is_inequality = np.array(is_inequality)
        self._cones = clarabels_cones(cones)
        self._term_cones = clarabels_cones([Nonnegative(1) if one else Zero(1) for one in is_inequality])
        matrices = origin.matrices
        self._hessian = sparse.triu(matrices.hessian, format="csc")
        self._identity = sparse.eye_array(len(is_inequality))
        self._rows_with_terms = sparse.bmat([[matrices.rows, None], [matrices.coupling, -self._identity]], format="csc")
        self._penalised: tuple[float, sparse.csc_array] | None = None

    def at_prices(self, prices: Array) -> tuple[Array, Array]:
        """The minimiser of the cost plus the prices times the terms; and those terms."""
        origin = self._origin
        coupling = origin.matrices.coupling
        gradient = origin.gradient + prices @ coupling
        private = minimiser(self._hessian, gradient, origin.matrices.rows.tocsc(), origin.row_values, self._cones)
        return private, origin.coupling_values + coupling @ private

    def near(self, prices: Array, target: Array, penalty: float) -> tuple[Array, Array]:
        """The same for the cost plus prices · w + (penalty / 2) |w - target|²; and that w."""
        origin = self._origin
        if not self._penalised or self._penalised[0] != penalty:
            self._penalised = penalty, sparse.block_diag((self._hessian, penalty * self._identity), format="csc")
        gradient = np.append(origin.gradient, prices - penalty * target)
        constants = np.append(origin.row_values, origin.coupling_values)
        both = minimiser(self._penalised[1], gradient, self._rows_with_terms, constants, self._cones + self._term_cones)
        return both[: len(origin.gradient)], both[len(origin.gradient) :]
