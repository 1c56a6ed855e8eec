"""An agent's smooth cost and its private constraints, as parts of a conic programme. Both are functions of x alone."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import NotFinite
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.cones.zero import Zero
from nrc_agent.conic.programme import Linearisation, Matrices, Programme, zeros
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring


class CostProgramme(Programme):
    is_quadratic = False

    def __init__(self, cost: Cost, n: int) -> None:
        super().__init__(private=0, shared=n, cones=Product([]))
        self._cost = cost

    def linearise(self, v: Array, z: Array) -> Linearisation:
        value = self._cost.value(v)
        gradient, hessian = self._cost.newton(v)
        _check_finite(value, gradient, hessian)
        none = zeros(0, len(v))
        matrices = Matrices(sparse.csr_array(hessian), none, none)
        row_sizes = self._cost.gradient_size(v) if self._cost.has_table else None
        return Linearisation(value, gradient, np.zeros(0), np.zeros(0), matrices, row_sizes)


class ConstraintsProgramme(Programme):
    """Of the centred point. A concave side is left to the verification, and stands here as -1 ≤ 0."""

    def __init__(self, constraints: OwnConstraints, centring: Centring, n: int) -> None:
        equalities = int(constraints.equal.sum())
        super().__init__(0, n, Product([Zero(equalities), Nonnegative(len(constraints.equal) - equalities)]))
        self.is_quadratic = constraints.are_linear
        self._constraints = constraints
        self._centring = centring

    def linearise(self, v: Array, z: Array) -> Linearisation:
        constraints = self._constraints
        x = self._centring.to_user(v)
        is_used = ~constraints.is_concave_side
        values = np.where(is_used, constraints.values(x), -1.0)
        jacobian = self._centring.slope_from_user(constraints.jacobian(x).T * is_used).T
        hessian = constraints.hessian(x, z * is_used)  # functions come only with users' costs, which are not centred
        _check_finite(values, jacobian, hessian)
        matrices = Matrices(sparse.csr_array(hessian), sparse.csr_array(jacobian), zeros(0, len(v)))
        return Linearisation(0.0, np.zeros(len(v)), values, np.zeros(0), matrices)

    def names_of(self, rows: NDArray[np.bool_]) -> list[str]:
        return self._constraints.named(np.flatnonzero(rows).tolist())


def _check_finite(*parts: Array | float) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise NotFinite
