"""Units for the variables, the rows and the cost, in which all coefficients are about 1.

The logarithms of the units are fitted by least squares (Curtis and Reid, "On the automatic scaling of matrices for
Gaussian elimination"). A coefficient a, of the variable j in the row i, asks that log |a| + log unitⱼ = log unitᵢ.
So a change of the user's units changes the fit by exactly that. And least squares has a Schur complement, so the
fit takes one pass, where Ruiz's method would take several.

A cost on a table may add nothing but sums over its rows. So it discounts no outliers, which would take a fit to its
own rows, and it sends the sizes of its derivatives by x, of which the root then takes the logarithms.
"""

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array, pack, solve_vector, triangle_size, unpack
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.bordered import BorderedSystem
from nrc_agent.conic.programme import Linearisation, Programme
from nrc_agent.conic.records import Units

_RIDGE = 1e-6  # This slight pull makes a unit 1 if nothing else asks for one.
_REWEIGHTINGS = 3  # A part refits this often, to discount its own outliers, such as 1e-17 for 0.
_OUTLIER = np.log(100.0)  # A coefficient that misses by a factor of 100 has half of the weight.
_SLACK_WEIGHT = 0.1  # An inequality that holds at the start is often far looser than it need be, so it counts less.
_NO_BOUND = 1e19  # Other programs write 1e20 or 1e30 for infinity.
_ROUNDED_ZERO = 1e-12  # A constant below this share of its row's terms at the start is only their rounding.
# A start on a curved constraint says nothing of its scale, so its value counts as at least this share of those terms.
_LEAST_VALUE = 1e-3


class _Equations:
    """Each says that log |coefficient| + the sum of some logarithms, with their signs, is 0."""

    def __init__(self) -> None:
        self._count = 0
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._logarithms: list[Array] = []
        self._weights: list[Array] = []

    def add(self, coefficients: Array, *unknowns: tuple[Indices | int, float], weights: Array | float = 1.0) -> None:
        used = np.flatnonzero(coefficients)
        equations = self._count + np.arange(len(used))
        for places, sign in unknowns:
            self._entries.append(
                (equations, np.broadcast_to(places, len(coefficients))[used], np.full(len(used), float(sign)))
            )
        self._logarithms.append(np.log(np.abs(coefficients[used])))
        self._weights.append(np.broadcast_to(weights, len(coefficients))[used])
        self._count += len(used)

    def add_derivatives(self, sizes: Array, variables: Indices, cost: int, weight: float = 1.0) -> None:
        """`sizes` has those of the cost's first derivatives in one row, and of its second in the next."""
        for order, of_order in enumerate(sizes, 1):
            self.add(of_order, (variables, order), (cost, -1), weights=weight)

    def as_arrays(self, unknowns: int) -> tuple[sparse.csc_array, Array, Array]:
        equations, places, signs = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        design = sparse.csc_array((signs, (equations, places)), shape=(self._count, unknowns))
        return design, -np.concatenate(self._logarithms), np.concatenate(self._weights)


class Equilibration:
    """The unknowns are the logarithms for the cones' leading rows and the private variables, and then those that
    the root finds: for x, the coupling constraints and the cost."""

    def __init__(self, programme: Programme, v: Array, at: Linearisation) -> None:
        self._programme = programme
        self._leading = len(programme.cones.leading)
        own = self._leading + programme.private
        derivatives = np.array([at.cost_forces(v), at.matrices.hessian.diagonal()])
        self._pooled_derivatives = np.zeros((2, programme.shared))
        if at.row_sizes is not None:
            self._pooled_derivatives = derivatives[:, programme.private :].copy()
            derivatives[:, programme.private :] = 0.0
        design, wanted, prior_weights = self._equations(v, at, derivatives)

        weights = prior_weights
        for _ in range(_REWEIGHTINGS if at.row_sizes is None else 0):
            normal, right = _normal_equations(design, wanted, weights)
            fit = BorderedSystem(_with_ridge(normal), normal[:, :0]).solve(right)
            weights = prior_weights / (1 + ((design @ fit - wanted) / _OUTLIER) ** 2)
        normal, right = _normal_equations(design, wanted, weights)
        self._system = BorderedSystem(_with_ridge(normal[:own, :own]), normal[:own, own:])
        self._corner = normal[own:, own:]
        self._own_right, self._border_right = np.split(right, [own])

    def _equations(self, v: Array, at: Linearisation, derivatives: Array) -> tuple[sparse.csc_array, Array, Array]:
        matrices = at.matrices
        sizes = matrices.absolute
        cones = self._programme.cones
        rows = np.arange(cones.size)
        variables = cones.size + np.arange(len(v))
        couplings = cones.size + len(v) + np.arange(len(at.coupling_values))
        cost = cones.size + len(v) + len(couplings)
        equations = _Equations()
        for matrix, row_places in ((matrices.rows.tocoo(), rows), (matrices.coupling.tocoo(), couplings)):
            equations.add(matrix.data, (variables[matrix.col], 1), (row_places[matrix.row], -1))

        terms = sizes.rows @ np.abs(v)
        if self._programme.is_quadratic:
            constants = np.abs(at.row_values - matrices.rows @ v)
            constants[constants <= _ROUNDED_ZERO * terms] = 0.0
        else:
            constants = np.maximum(np.abs(at.row_values), _LEAST_VALUE * terms)
        is_slack = self._programme.cones.is_inequality & (at.row_values < 0)
        constants[is_slack & (constants >= _NO_BOUND)] = 0.0
        equations.add(constants, (rows, -1), weights=np.where(is_slack, _SLACK_WEIGHT, 1.0))
        equations.add(at.coupling_values - matrices.coupling @ v, (couplings, -1))
        equations.add_derivatives(derivatives, variables, cost)
        design, wanted, weights = equations.as_arrays(cost + 1)
        from_leading = sparse.block_diag((cones.exponents, sparse.eye_array(cost + 1 - cones.size)), format="csc")
        return sparse.csc_array(design @ from_leading), wanted, weights

    def term(self) -> Array:
        """Returns the normal equations that are left for the root, and then the sizes of a table's derivatives."""
        right = self._border_right - self._system.edge.T @ self._system.solve(self._own_right)
        triangle = pack(self._corner.toarray() - self._system.eliminated())
        couplings = len(right) - 1 - self._programme.shared
        return np.concatenate((right, triangle, np.pad(self._pooled_derivatives, ((0, 0), (0, couplings)))), axis=None)

    def units(self, logarithms: Array) -> Units:
        """Returns all of the block's units, given the logarithms that the root has found."""
        own = self._system.solve(self._own_right - self._system.edge @ logarithms)
        border, cost = border_units(logarithms, self._programme.shared)
        return Units(
            np.exp(own[self._leading :]), np.exp(self._programme.cones.exponents @ own[: self._leading]), border, cost
        )


def equilibration_size(border: int) -> int:
    return border + 1 + triangle_size(border + 1) + 2 * border


def border_logarithms(total: Array, border: int, agents: int) -> Array:
    """Solves for the root's logarithms, from the total of the parts' terms.

    Each agent counts as if it had an equal share of the tables.
    """
    right, triangle, derivatives = np.split(total, [border + 1, len(total) - 2 * border])
    equations = _Equations()
    equations.add_derivatives(derivatives.reshape(2, border) / agents, np.arange(border), border, weight=agents)
    of_tables, right_of_tables = _normal_equations(*equations.as_arrays(border + 1))
    matrix = unpack(triangle, border + 1) + of_tables.toarray() + _RIDGE * np.eye(border + 1)
    return solve_vector(matrix, right + right_of_tables)


def border_units(logarithms: Array, shared: int) -> tuple[Array, float]:
    """Returns the units of the shared variables and the prices, and the unit of the cost.

    A price is a cost for each unit of its constraint, so its unit is the ratio of those two.
    """
    cost = logarithms[-1]
    return np.exp(np.append(logarithms[:shared], cost - logarithms[shared:-1])), float(np.exp(cost))


def _normal_equations(design: sparse.csc_array, wanted: Array, weights: Array) -> tuple[sparse.csc_array, Array]:
    weighted = design.copy()
    weighted.data *= weights[weighted.indices]
    return (design.T @ weighted).tocsc(), weighted.T @ wanted


def _with_ridge(matrix: sparse.csc_array) -> sparse.csc_array:
    return (matrix + _RIDGE * sparse.eye_array(matrix.shape[0])).tocsc() if matrix.shape[0] else matrix
