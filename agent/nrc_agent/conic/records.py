"""What a block stores between passes, and what it adds to the sums. Only this file is light enough for any agent."""

from typing import NamedTuple, Self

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
REGULARISATION = 1e-8  # At the square root of the rounding, δ changes the step by as much as the factorisation loses.


class Units(Struct, frozen=True):
    """Typical sizes, in the user's units. A number is called *scaled* once it has been divided by its unit."""

    private: Array
    rows: Array
    border: Array
    cost: float


class Regularisation(Struct, frozen=True, array_like=True):
    """What is added to the scaled system's diagonal, so that it can be factored in any order."""

    primal: float
    dual: float

    @classmethod
    def balanced(cls, size: float, force: float, primal: float = REGULARISATION, dual: float = REGULARISATION) -> Self:
        """Returns the δ that suit scaled variables of that size, under such forces."""
        return cls(primal * force / size, dual * size / force)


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


class BlockState(Struct):
    origin: Array | None = None  # the border at which it was equilibrated
    units: Units | None = None
    regularisation: Regularisation | None = None
    previous: Iterate | None = None  # from which the last step was taken
    current: Iterate | None = None
    second_order: Array | None = None  # Mehrotra's corrector at the current point
    steps: list[Iterate] = []  # among which the root chooses
    polished: Polished | None = None

    def start_over(self, origin: Array) -> None:
        self.origin = origin
        self.units = self.regularisation = self.previous = self.current = self.second_order = self.polished = None
        self.steps = []

    @property
    def proposed(self) -> Iterate | None:
        return self.polished.point if self.polished else self.current


class Mix(Struct, frozen=True, array_like=True):
    """The root's recipe for a direction."""

    weights: Array  # of the right-hand sides
    corrector: float  # the weight of Mehrotra's
    tau: float  # Δτ
    border: Array  # the border's part of the direction, scaled


class Census(NamedTuple):
    """These counts begin the term of the first pass."""

    private: float
    rows: float
    degree: float
    curved_cones: float  # This many parts have a cone that is not polyhedral.
    not_quadratic: float  # This many parts have a cost or a constraint that is given as a function.
    curved_rows: float  # Those parts have this many rows.


class Norms(NamedTuple):
    """Scaled sums over a part's own rows and private variables. All from `primal` on are sums of squares."""

    complementarity: float  # s · z
    weighted_violation: float  # the tangent of z · c + y · the coupling terms, at v = 0
    linear_value: float  # the part of the value that is linear in v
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


class Reduced(NamedTuple):
    """The Newton system with the private unknowns eliminated, and what the root judges a point by. All is scaled."""

    norms: Norms
    residual: Array  # the border's, before the elimination
    forces: Array  # the size of its terms
    constraint_force: Array
    recession: Array
    right_sides: Array  # one in each column
    products: Array  # of the right-hand sides with their solutions, as far as the blocks go
    complement: Array  # the Schur complement

    def as_term(self) -> Array:
        return np.concatenate((*self[:-1], pack(self.complement)), axis=None)

    @classmethod
    def from_total(cls, total: Array, border: int) -> Self:
        sizes = [len(Norms._fields), *[border] * 4, border * RIGHT_SIDES, RIGHT_SIDES**2]
        norms, residual, forces, force, recession, right_sides, products, triangle = np.split(total, np.cumsum(sizes))
        return cls(
            Norms(*norms.tolist()),
            residual,
            forces,
            force,
            recession,
            right_sides.reshape(border, RIGHT_SIDES),
            products.reshape(RIGHT_SIDES, RIGHT_SIDES),
            unpack(triangle, border),
        )


def reduced_size(border: int) -> int:
    return len(Norms._fields) + (4 + RIGHT_SIDES) * border + RIGHT_SIDES**2 + triangle_size(border)


class Prediction(NamedTuple):
    """What the predictor's pass finds."""

    step_square: float  # of the user's private variables, in the user's units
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
    return reduced_size(border) + MOST_DIRECTIONS * len(LENGTHS)


class Residuals(NamedTuple):
    """Of the optimality conditions, for the verification. They are in the user's units."""

    value: float
    cost_terms: float  # |∇f| · |v|
    all_terms: float  # the same with the Lagrangian's terms
    gap: float  # what the own rows and the private variables add to the duality gap
    size_square: float  # of the user's private variables
    border: Array  # the Lagrangian's gradient by x, and the coupling terms
    terms: Array  # their sizes
    reach: Array  # the sum of each coupling constraint's absolute coefficients

    def as_term(self) -> Array:
        return np.concatenate(self, axis=None)

    @classmethod
    def from_total(cls, total: Array) -> Self:
        border, terms, reach = total[5:].reshape(3, -1)
        return cls(total[0], total[1], total[2], total[3], total[4], border, terms, reach)


class Allowances(Struct, frozen=True, array_like=True):
    """What a part judges its own residuals by."""

    share: float  # of its terms, that a residual may be
    least_size: float  # of a variable, in a row's terms
    size: float  # of all the user's variables
    gap: float
    border_terms: Array
