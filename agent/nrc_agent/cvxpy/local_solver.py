"""Solves one agent's own problem at given prices, with Clarabel, as the baselines do in each round."""

from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError
from nrc_agent.conic.cones.base import UsersCone
from nrc_agent.conic.programme import Linearisation

_TOLERANCE = 1e-12  # so that the method's own error is what a study sees
_NO_ANSWER = {
    "PrimalInfeasible": "its own constraints cannot all hold. Loosen or remove one.",
    "DualInfeasible": "its own problem is unbounded at these prices. Bound its variables, or use interior-point.",
}


class LocalSolver:
    """Its unknowns are the private variables, and then w: the coupling terms, with a slack for each inequality."""

    def __init__(self, origin: Linearisation, cones: Sequence[UsersCone], is_inequality: tuple[bool, ...]) -> None:
        self._origin = origin
        self.is_inequality = np.array(is_inequality)
        self._cones = [one for cone in cones for one in cone.for_clarabel(clarabel)]
        self._term_cones = [(clarabel.NonnegativeConeT if one else clarabel.ZeroConeT)(1) for one in is_inequality]
        matrices = origin.matrices
        self._hessian = sparse.triu(matrices.hessian, format="csc")
        self._identity = sparse.eye_array(len(is_inequality))
        self._rows_with_terms = sparse.bmat([[matrices.rows, None], [matrices.coupling, -self._identity]], format="csc")
        self._penalised: tuple[float, sparse.csc_array] | None = None
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.tol_gap_abs = self._settings.tol_gap_rel = self._settings.tol_feas = _TOLERANCE

    def at_prices(self, prices: Array) -> tuple[Array, Array]:
        """The minimiser of the cost plus the prices times the terms; and those terms."""
        origin = self._origin
        coupling = origin.matrices.coupling
        gradient = origin.gradient + prices @ coupling
        private = self._solve(self._hessian, gradient, origin.matrices.rows.tocsc(), origin.row_values, self._cones)
        return private, origin.coupling_values + coupling @ private

    def near(self, prices: Array, target: Array, penalty: float) -> tuple[Array, Array]:
        """The same for the cost plus prices · w + (penalty / 2) |w - target|²; and that w."""
        origin = self._origin
        if not self._penalised or self._penalised[0] != penalty:
            self._penalised = penalty, sparse.block_diag((self._hessian, penalty * self._identity), format="csc")
        gradient = np.append(origin.gradient, prices - penalty * target)
        constants = np.append(origin.row_values, origin.coupling_values)
        both = self._solve(
            self._penalised[1], gradient, self._rows_with_terms, constants, self._cones + self._term_cones
        )
        return both[: len(origin.gradient)], both[len(origin.gradient) :]

    def _solve(
        self, hessian: sparse.csc_array, gradient: Array, rows: sparse.csc_array, constants: Array, cones: list[object]
    ) -> Array:
        if not len(gradient):
            return np.zeros(0)
        solution = clarabel.DefaultSolver(hessian, gradient, rows, -constants, cones, self._settings).solve()
        if cause := _NO_ANSWER.get(str(solution.status)):
            raise AgentError(cause)
        return np.array(solution.x)
