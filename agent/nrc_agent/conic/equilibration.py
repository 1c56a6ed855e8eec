"""Units for the variables, the rows and the cost, in which all coefficients are about 1.

The logarithms of the units are fitted by least squares (Curtis and Reid, "On the automatic scaling of matrices for
Gaussian elimination"). A coefficient a, of the variable j in the row i, asks that log |a| + log unitⱼ = log unitᵢ.
So a change of the user's units changes the fit by exactly that. And least squares has a Schur complement, so the
fit takes one pass, where Ruiz's method would take several.

A rounded zero, such as 1e-17, would pull the units far from the data's. So a number that is tiny beside its neighbours
begins with little weight. Others show only once they are scaled: they are then small, or have made the true
coefficients large. So each part refits with less weight on small coefficients, and more on very large ones. Some show
only against other parts' coefficients. If the parts' own fits disagree by far, the root has them reweight at the common
fit.

A cost on a table may add nothing but sums over its rows. So it is not reweighted, which would take a fit to its own
rows, and it sends the sizes of its derivatives by x, of which the root then takes the logarithms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.conic.bordered import BorderedSystem
from nrc_agent.conic.programme import Linearisation, Programme
from nrc_agent.conic.records import Census, Units, UnitsFit

RIDGE = 1e-6  # This slight pull makes a unit 1 if nothing else asks for one.
SETTLED_UNIT = np.log(10.0)  # A unit that a further fit changes by less than a factor of 10 is good enough.
_CONE_PULL = 1e-3  # This one makes the leading rows of a cone alike if nothing else sets them apart.
_MOST_REWEIGHTINGS = 8  # Each costs a factorisation, and a few are usually enough.
_SETTLED = 2.0  # The reweighting ends once no weight changes by this factor.
_SMALL = np.log(100.0)  # A scaled coefficient of 1 / 100 has half of the weight.
_LARGE = np.log(1e6)  # A scaled coefficient of a million has twice the weight.
_SLACK_WEIGHT = 0.1  # An inequality that holds at the start is often far looser than it need be, so it counts less.
_NO_BOUND = 1e19  # Other programs write 1e20 or 1e30 for infinity.
_ROUNDED_ZERO = 1e-12  # A number below this share of those beside it may well be only their rounding.
_DOUBTFUL_WEIGHT = 1e-4  # Such a number has this weight, so that it sets a unit only if nothing else does.
# A start on a curved constraint says nothing of its scale, so its value counts as at least this share of those terms.
_LEAST_VALUE = 1e-3


class _LeastSquares(NamedTuple):
    """The residuals, design @ logarithms - wanted, are the logarithms of the scaled coefficients."""

    design: sparse.csc_array
    wanted: Array
    weights: Array
    is_slack: Mask  # The coefficient is the constant of a constraint that holds at the start, so it may well be large.

    def normal_equations(self, weights: Array) -> tuple[sparse.csc_array, Array]:
        weighted = self.design.copy()
        weighted.data *= weights[weighted.indices]
        return (self.design.T @ weighted).tocsc(), weighted.T @ self.wanted

    def reweighted(self, weights: Array, residuals: Array) -> Array:
        """Returns the weights that suit those residuals. One that grows goes only half of the way, lest it swing."""
        lower = self.weights / (1 + (residuals / _SMALL) ** 2)
        higher = np.sqrt(np.maximum(weights, self.weights) * self.weights * (1 + (residuals / _LARGE) ** 4))
        return np.asarray(np.where((residuals < 0) | self.is_slack, lower, higher))


class _Equations:
    """Each says that log |coefficient| + the sum of some logarithms, with their signs, is 0."""

    def __init__(self) -> None:
        self._count = 0
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._logarithms: list[Array] = []
        self._weights: list[Array] = []
        self._is_slack: list[Mask] = []

    def add(
        self,
        coefficients: Array,
        *unknowns: tuple[Indices | int, float],
        weights: Array | float = 1.0,
        is_slack: Mask | bool = False,
    ) -> None:
        used = np.flatnonzero(coefficients)
        equations = self._count + np.arange(len(used))
        for places, sign in unknowns:
            self._entries.append(
                (equations, np.broadcast_to(places, len(coefficients))[used], np.full(len(used), float(sign)))
            )
        self._logarithms.append(np.log(np.abs(coefficients[used])))
        self._weights.append(np.broadcast_to(weights, len(coefficients))[used])
        self._is_slack.append(np.broadcast_to(is_slack, len(coefficients))[used])
        self._count += len(used)

    def add_derivatives(self, sizes: Array, variables: Indices, cost: int, weights: Sequence[Array | float]) -> None:
        """`sizes` has those of the cost's first derivatives in one row, and of its second in the next."""
        for order, (of_order, weight) in enumerate(zip(sizes, weights, strict=True), 1):
            self.add(of_order, (variables, order), (cost, -1), weights=weight)

    def as_least_squares(self, unknowns: int) -> _LeastSquares:
        equations, places, signs = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        design = sparse.csc_array((signs, (equations, places)), shape=(self._count, unknowns))
        wanted = -np.concatenate(self._logarithms)
        return _LeastSquares(design, wanted, np.concatenate(self._weights), np.concatenate(self._is_slack))


class Equilibration:
    """One part's share of the fit. `common_fits` are the border's logarithms from the passes so far.

    The unknowns are the logarithms for the cones' leading rows and the private variables, and then those that the
    fronts find: for x, the coupling constraints and the cost.
    """

    def __init__(self, programme: Programme, v: Array, at: Linearisation, common_fits: list[Array]) -> None:
        self._programme = programme
        self._leading = len(programme.cones.leading)
        self._own = self._leading + programme.private
        self._is_table = at.row_sizes is not None
        derivatives = np.array([at.cost_forces(v), at.matrices.hessian.diagonal()])
        self._pooled_derivatives = np.zeros((2, programme.shared))
        if self._is_table:
            self._pooled_derivatives = derivatives[:, programme.private :].copy()
            derivatives[:, programme.private :] = 0.0
        self._problem = self._equations(v, at, derivatives)

        self._weights = self._problem.weights
        for common_fit in () if self._is_table else (None, *common_fits):
            self._reweight(common_fit)
        normal, right = self._problem.normal_equations(self._weights)
        own = self._own
        self._system = BorderedSystem(_with_ridge(normal[:own, :own]), normal[:own, own:])
        self._corner = normal[own:, own:]
        self._own_right, self._border_right = np.split(right, [own])

    def _reweight(self, common_fit: Array | None) -> None:
        """With no common fit, the part fits the border's logarithms too, as if it were alone."""
        problem = self._problem
        if common_fit is not None:
            wanted = problem.wanted - problem.design[:, self._own :] @ common_fit
            problem = problem._replace(design=problem.design[:, : self._own], wanted=wanted)
        for _ in range(_MOST_REWEIGHTINGS):
            normal, right = problem.normal_equations(self._weights)
            fit = BorderedSystem(_with_ridge(normal), normal[:, :0]).solve(right)
            last = self._weights
            self._weights = problem.reweighted(last, problem.design @ fit - problem.wanted)
            if (np.abs(np.log(self._weights / last)) < np.log(_SETTLED)).all():
                break
        self._own_fit = fit if common_fit is None else np.append(fit, common_fit)

    def _equations(self, v: Array, at: Linearisation, derivatives: Array) -> _LeastSquares:
        matrices = at.matrices
        cones = self._programme.cones
        rows = np.arange(cones.size)
        variables = cones.size + np.arange(len(v))
        couplings = cones.size + len(v) + np.arange(len(at.coupling_values))
        cost = cones.size + len(v) + len(couplings)
        equations = _Equations()
        own_rows = matrices.rows.tocoo()
        coupling = matrices.coupling.tocoo()
        column_sizes = np.maximum(_largest(own_rows, axis=0), _largest(coupling, axis=0))
        for matrix, row_places in ((own_rows, rows), (coupling, couplings)):
            largest = np.minimum(_largest(matrix, axis=1)[matrix.row], column_sizes[matrix.col])
            weights = self._trust(matrix.data, largest)
            equations.add(matrix.data, (variables[matrix.col], 1), (row_places[matrix.row], -1), weights=weights)

        terms = matrices.absolute.rows @ np.abs(v)
        if self._programme.is_quadratic:
            constants = np.abs(at.row_values - matrices.rows @ v)
            constants[constants <= _ROUNDED_ZERO * terms] = 0.0
        else:
            constants = np.maximum(np.abs(at.row_values), _LEAST_VALUE * terms)
        is_slack = cones.is_inequality & (at.row_values < 0)
        constants[is_slack & (constants >= _NO_BOUND)] = 0.0
        cone_sizes = np.bincount(cones.cone_of_row, _largest(own_rows, axis=1))[cones.cone_of_row]
        weights = np.where(is_slack, _SLACK_WEIGHT, 1.0) * self._trust(constants, cone_sizes.astype(float))
        equations.add(constants, (rows, -1), weights=weights, is_slack=is_slack)
        # A part with no term in a coupling constraint cannot tell whether its share of the constant is a rounded zero.
        coupling_sizes = _largest(coupling, axis=1)
        coupling_constants = at.coupling_values - matrices.coupling @ v
        weights = np.where(coupling_sizes > 0, self._trust(coupling_constants, coupling_sizes), _DOUBTFUL_WEIGHT)
        equations.add(coupling_constants, (couplings, -1), weights=weights)
        trust = self._trust(derivatives[0], np.minimum(derivatives[0].max(initial=0.0), column_sizes))
        equations.add_derivatives(derivatives, variables, cost, weights=(trust, 1.0))
        is_alike = 1.0 * (np.diff(cones.cone_of_row[cones.leading]) == 0)
        equations.add(is_alike, (cones.leading[1:], 1), (cones.leading[:-1], -1), weights=_CONE_PULL, is_slack=True)

        problem = equations.as_least_squares(cost + 1)
        from_leading = sparse.block_diag((cones.exponents, sparse.eye_array(cost + 1 - cones.size)), format="csc")
        return problem._replace(design=sparse.csc_array(problem.design @ from_leading))

    def _trust(self, numbers: Array, neighbours: Array) -> Array:
        """Returns the weight that each number begins with, given the size of those beside it in the user's units."""
        is_doubtful = (np.abs(numbers) < _ROUNDED_ZERO * neighbours) & (not self._is_table)
        return np.where(is_doubtful, _DOUBTFUL_WEIGHT, 1.0)

    def term(self, census: Census) -> UnitsFit:
        """Returns the normal equations that are left for the border."""
        right = self._border_right - self._system.edge.T @ self._system.solve(self._own_right)
        matrix = self._corner.toarray() - self._system.eliminated()
        own_fit = np.zeros(len(right)) if self._is_table else self._own_fit[self._own :]
        own_gain = float(own_fit @ (2 * right - matrix @ own_fit))
        derivatives = np.pad(self._pooled_derivatives, ((0, 0), (0, len(right) - self._programme.shared)))
        return UnitsFit(census, own_gain, 0.0, right, derivatives, matrix)

    def units(self, logarithms: Array) -> Units:
        """Returns all of the block's units, given the logarithms of the border's and of the cost's."""
        own = self._system.solve(self._own_right - self._system.edge @ logarithms)
        rows = np.exp(self._programme.cones.exponents @ own[: self._leading])
        border, cost = border_units(logarithms, self._programme.shared)
        return Units(np.exp(own[self._leading :]), rows, border, cost)


def equations_of_tables(derivatives: Array, agents: int) -> tuple[Array, Array]:
    """Returns the normal equations for a `UnitsFit`'s derivatives. Each agent counts as if it had an equal share."""
    unknowns = derivatives.shape[1]
    if not derivatives.any():
        return np.zeros((unknowns, unknowns)), np.zeros(unknowns)
    equations = _Equations()
    equations.add_derivatives(derivatives / agents, np.arange(unknowns), unknowns - 1, (agents, agents))
    problem = equations.as_least_squares(unknowns)
    matrix, right = problem.normal_equations(problem.weights)
    return matrix.toarray(), right


def border_units(logarithms: Array, shared: int) -> tuple[Array, float]:
    """Returns the units of the shared variables and the prices, and the unit of the cost.

    A price is a cost for each unit of its constraint, so its unit is the ratio of those two.
    """
    cost = logarithms[-1]
    return np.exp(np.append(logarithms[:shared], cost - logarithms[shared:-1])), float(np.exp(cost))


def _largest(matrix: sparse.coo_array, axis: int) -> Array:
    """Returns the largest size of an entry in each column, for the axis 0, or in each row."""
    largest = np.zeros(matrix.shape[1 - axis])
    np.maximum.at(largest, matrix.row if axis else matrix.col, np.abs(matrix.data))
    return largest


def _with_ridge(matrix: sparse.csc_array) -> sparse.csc_array:
    return (matrix + RIDGE * sparse.eye_array(matrix.shape[0])).tocsc() if matrix.shape[0] else matrix
