"""What a block stores between passes, and what it adds to the sums. Only this file is light enough for any agent."""

from typing import Literal, NamedTuple, Self

import numpy as np
from msgspec import Struct

from nrc_agent.common.arrays import Array, pack, triangle_size, unpack

TO_THE_BOUNDARY = 0.99  # A step goes at most this share of the way to a cone's boundary, so that it stays inside.
# An agent cannot send its longest step, because only sums travel. It counts the objections to each of these lengths.
LENGTHS = np.concatenate(
    (
        np.geomspace(1e-4, 0.1, 10, endpoint=False),
        np.linspace(0.1, 0.9, 25, endpoint=False),
        1 - 0.1 * 0.5 ** np.arange(8),
        [1.0],
    )
)
# A direction is a mix of the solutions for these right-hand sides. The probe only shows ties.
DUAL_RESIDUAL, PRIMAL_RESIDUAL, SLACK, CENTRE, PROBE = range(5)
RIGHT_SIDES = 5
MOST_DIRECTIONS = 6  # The root compares at most this many in one pass.
ROOTS_DRAW = 0  # This number seeds the root's front. The agents' blocks count up from it, and their fronts down.
# An equation of a certificate may miss by this share of its terms. Rounding stays well below it, even in a long row.
RAY_RESIDUAL = 1e-11
RAY_REGULARISATION = 1e-12  # This δ lets the equations of a ray repeat each other.
_KEPT_SHARE = 0.5  # An entry of a ray that keeps less than this share of itself in a projection should be 0.
# The verification counts its failures at each of these multiples of the tolerance, to say how near an answer came.
LOOSER = 10.0 ** np.arange(7)
_UNITS_IN_SIGHT = 100  # A variable on which no force acts is not expected to be off by more than this many units.

Claim = Literal["infeasible", "unbounded"]


class Units(Struct, frozen=True):
    """Typical sizes, in the user's units. A number is called *scaled* once it has been divided by its unit."""

    private: Array
    rows: Array
    border: Array
    cost: float


class Regularisation(Struct, frozen=True, array_like=True):
    """Gives the δ that are added to the scaled system's diagonal, so that it can be factored in any order.

    A variable's δ is a share of its forces over its size, and a row's is a share of its terms over its multiplier. So
    each equation changes by about that share of its own terms, however far the answer is from what the units suggested.

    An equality on shared variables alone adds 1 / δ to a Schur complement, and those large terms cancel in the solve.
    What is left of them is the rounding over δ, which must be smaller than the residuals that are wanted. That is why
    the rows' share is the larger.
    """

    least_force: float
    primal: float = 1e-9
    dual: float = 1e-7

    @classmethod
    def under(cls, force: float) -> Self:
        """Returns the regularisation for a point whose scaled forces have about that size."""
        return cls(min(force, 1.0))

    @classmethod
    def for_active_set(cls, force: float) -> Self:
        """One over its dual δ, times the rounding, stays well below its primal one. Otherwise that would be lost."""
        return cls(min(force, 1.0), primal=1e-8, dual=1e-6)

    @classmethod
    def for_unique_answer(cls, force: float) -> Self:
        """Where the answer is unique no δ must hold it in place. With these, each step gains more digits."""
        return cls(min(force, 1.0), primal=1e-10, dual=1e-8)

    def of_variables(self, sizes: Array, forces: Array) -> Array:
        return self.primal * np.maximum(forces, self.least_force) / np.maximum(sizes, 1.0)

    def of_rows(self, terms: Array, multipliers: Array) -> Array:
        return self.dual * np.maximum(terms, 1.0) / np.maximum(multipliers, self.least_force)


class Iterate(Struct, frozen=True):
    """A block's point, or a step from one."""

    private: Array
    s: Array
    z: Array
    border: Array

    def moved(self, step: "Iterate", length: float, border: Array) -> "Iterate":
        private = self.private + length * step.private
        return Iterate(private, self.s + length * step.s, self.z + length * step.z, border)


class Polished(Struct, frozen=True):
    """A point at which each inequality is either `active`, with s = 0, or has z = 0."""

    point: Iterate
    active: Array  # 1 or 0 for each row
    regularisation: Regularisation


class Ray(Struct, frozen=True):
    """A block's part of what may become a certificate. certificate.py says what its entries are."""

    claim: Claim
    own: Array
    border: Array  # It is 0 where the border has an equation, and not an unknown.
    interior: Array  # These are the own unknowns as they were before any cleaning.


def moved_ray(ray: Array, changes: Array, floors: Array) -> Array:
    """Returns the entries after those changes, each of which is relative to its size. Small ones become 0."""
    shares = 1 + np.sign(ray) * changes
    return np.where((shares < _KEPT_SHARE) | (np.abs(ray) < floors), 0.0, shares * ray)


class BlockState(Struct):
    origin: Array | None = None  # the border at which it was equilibrated
    common_fits: list[Array] = []  # These are the logarithms of the units that the root has found so far.
    units: Units | None = None
    regularisation: Regularisation | None = None
    previous: Iterate | None = None  # from which the last step was taken
    current: Iterate | None = None
    second_order: Array | None = None  # Mehrotra's corrector at the current point
    steps: list[Iterate] = []  # among which the root chooses
    polished: Polished | None = None
    relaxed: "BlockState | None" = None  # While this block of phase I exists, the passes work on it.
    ray: Ray | None = None

    def start_over(self, origin: Array, common_fits: list[Array]) -> None:
        self.origin = origin
        self.common_fits = common_fits
        self.units = self.regularisation = self.previous = self.current = self.second_order = self.polished = None
        self.relaxed = self.ray = None
        self.steps = []

    @property
    def active(self) -> "BlockState":
        return self.relaxed or self

    @property
    def proposed(self) -> Iterate | None:
        return self.polished.point if self.polished else self.current


class Mix(Struct, frozen=True, array_like=True):
    """The root's recipe for a direction, from which each front and each block works out its own part."""

    weights: Array  # of the right-hand sides
    corrector: float  # the weight of Mehrotra's
    tau: float  # Δτ


class Census(NamedTuple):
    """These counts begin the term of the first pass."""

    variables: float
    rows: float
    degree: float
    curved_cones: float  # This many parts have a cone that is not polyhedral.
    not_quadratic: float  # This many parts have a cost or a constraint that is given as a function.
    curved_rows: float  # Those parts have this many rows.


class UnitsFit(NamedTuple):
    """The least squares for the units, as far as they are left for the border. Its last unknown is for the cost."""

    census: Census
    disagreement: float  # The parts' own fits take this much more from the sum of squares than the common one so far.
    unsettled: float  # This many units would still move far from the last fit's.
    right: Array
    derivatives: Array  # Its two rows have the sizes of the first and second derivatives of the costs on tables.
    matrix: Array

    def as_term(self) -> Array:
        return np.concatenate((*self[:-1], pack(self.matrix)), axis=None)

    @classmethod
    def from_total(cls, total: Array, unknowns: int) -> Self:
        sizes = [len(Census._fields), 2, unknowns, 2 * unknowns]
        census, (disagreement, unsettled), right, derivatives, triangle = np.split(total, np.cumsum(sizes))
        matrix = unpack(triangle, unknowns)
        return cls(Census(*census.tolist()), disagreement, unsettled, right, derivatives.reshape(2, -1), matrix)

    @staticmethod
    def size(unknowns: int) -> int:
        return len(Census._fields) + 2 + 3 * unknowns + triangle_size(unknowns)


class Norms(NamedTuple):
    """Scaled sums over the rows and variables that have been eliminated. All from `primal` on are sums of squares."""

    complementarity: float  # s · z
    weighted_violation: float  # the tangent of z · c + y · the coupling terms, at v = 0
    linear_value: float  # the part of the value that is linear in v
    value: float  # This is the cost of a CVXPY problem, against which a loose tolerance measures the gap.
    model_error: float  # by how much the Lagrangian exceeds its tangent, over the last step
    model_curvature: float  # what the Hessian predicted for that, times two
    primal: float  # a row's residual over its unit plus its slack, so that a loose bound's rounding does not count
    absolute_primal: float
    dual: float
    variables: float
    multipliers: float
    forces: float  # the terms of the dual residual
    constraint_force: float
    recession: float  # how far v is from a direction in which the constraints hold, and the cost is straight
    shared: float = 0.0  # This one is of the shared variables alone, and is in the user's units.


class Reduced(NamedTuple):
    """The Newton system with the private unknowns eliminated, and what the root judges a point by. All is scaled."""

    norms: Norms
    products: Array  # These are of the right-hand sides with their solutions, as far as those have been eliminated.
    residual: Array  # the border's, before the elimination
    forces: Array  # It has the sizes of its terms.
    constraint_force: Array
    recession: Array
    right_sides: Array  # one in each column
    complement: Array  # the Schur complement

    def as_term(self) -> Array:
        return np.concatenate((*self[:-2], self.right_sides.T, pack(self.complement)), axis=None)

    @classmethod
    def from_total(cls, total: Array, border: int) -> Self:
        vectors_from = len(Norms._fields) + RIGHT_SIDES**2
        triangle_from = vectors_from + (4 + RIGHT_SIDES) * border
        vectors = total[vectors_from:triangle_from].reshape(4 + RIGHT_SIDES, border)
        return cls(
            norms=Norms(*total[: len(Norms._fields)].tolist()),
            products=total[len(Norms._fields) : vectors_from].reshape(RIGHT_SIDES, RIGHT_SIDES),
            residual=vectors[0],
            forces=vectors[1],
            constraint_force=vectors[2],
            recession=vectors[3],
            right_sides=vectors[4:].T,
            complement=unpack(total[triangle_from:], border),
        )

    @staticmethod
    def size(border: int) -> int:
        return len(Norms._fields) + RIGHT_SIDES**2 + (4 + RIGHT_SIDES) * border + triangle_size(border)


class Prediction(NamedTuple):
    """What the predictor's pass finds."""

    step_square: float  # of the user's variables, in the user's units
    size_square: float
    corrector_weight: float  # z · the corrector, scaled
    objections: Array  # for each of LENGTHS
    products: Array  # of the right-hand sides with the corrector's solution
    corrector: Array  # reduced to the border

    def as_term(self) -> Array:
        return np.concatenate(self, axis=None)

    @classmethod
    def from_total(cls, total: Array) -> Self:
        objections, products, corrector = np.split(total[3:], [len(LENGTHS), len(LENGTHS) + RIGHT_SIDES])
        return cls(total[0], total[1], total[2], objections, products, corrector)


def largest_term(border: int) -> int:
    """Phase I adds one entry to the border."""
    return Reduced.size(border + 1) + MOST_DIRECTIONS * len(LENGTHS)


class Residuals(NamedTuple):
    """Of the optimality conditions, for the verification. They are in the user's units."""

    value: float
    cost_terms: float  # the sizes of the terms that add up to the value, but for its constant
    gap: float  # what the own rows and the private variables add to the duality gap
    size_square: float  # of the user's variables
    border: Array  # the Lagrangian's gradient by x, and the coupling terms
    terms: Array  # their sizes
    reach: Array  # the sum of each coupling constraint's absolute coefficients

    def as_term(self) -> Array:
        return np.concatenate(self, axis=None)

    @classmethod
    def from_total(cls, total: Array) -> Self:
        border, terms, reach = np.split(total[4:], 3)
        return cls(total[0], total[1], total[2], total[3], border, terms, reach)


class Allowances(Struct, frozen=True, array_like=True):
    """What a part judges its own residuals by."""

    share: float  # of its terms, that a residual may be
    least_size: float  # of a variable, in a row's terms
    size: float  # of all the user's variables
    gap: float

    def least_forces(self, values: Array, units: Array, cost_unit: float) -> Array:
        """Returns the force that is harmless on each of those variables, even if all its forces vanish.

        Such a force could not change the cost by the allowed gap, over all the way that is in sight. And it is within
        the tolerance of an ordinary coefficient of the cost, so that one large term of the cost cannot hide the others.
        """
        in_sight = np.minimum(self.size, np.maximum(np.abs(values), _UNITS_IN_SIGHT * units))
        return np.minimum(self.gap / in_sight, self.share * cost_unit / units)


class RayCheck(NamedTuple):
    """What a ray is judged by. certificate.py has the conditions."""

    gain: float
    gain_terms: float
    failures: float  # This many of the parts' own equations do not hold.
    residuals: Array  # These are of the border's equations.
    terms: Array

    def as_term(self) -> Array:
        return np.concatenate(self, axis=None)

    @classmethod
    def from_total(cls, total: Array) -> Self:
        residuals, terms = np.split(total[3:], 2)
        return cls(total[0], total[1], total[2], residuals, terms)

    @staticmethod
    def size(border: int) -> int:
        return 3 + 2 * border
