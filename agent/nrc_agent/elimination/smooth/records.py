"""The terms of Newton's method and of its verification on fronts, and what a front stores between their passes.

The numbers of a term are sums over the agents and the entries below a link. Its vectors are for that link's entries.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from nrc_agent.common.arrays import Array, pack, triangle_size, unpack
from nrc_agent.elimination.terms import TermLayout


class NewtonSums(NamedTuple):
    value: float
    value_size: float  # This is the sum of the costs' absolute values.
    first_slope: float = 0.0  # This is the step that has led here, times the gradient where it began.
    slope: float = 0.0  # This is the same with the gradient here.
    decrement: float = 0.0  # This is Newton's: the gradient times the next step, negated.
    singular: float = 0.0  # This many fronts have pivots that are not clearly definite.
    size_square: float = 0.0  # This is of x.
    step_square: float = 0.0  # This is of the step that has led here.


class NewtonTerm(NamedTuple):
    sums: NewtonSums
    gradient: Array
    diagonal: Array  # This is the Hessian's, with nothing eliminated.
    reduction: Array  # This is what the eliminations below have added to the right side.
    hessian: Array

    def as_term(self) -> Array:
        return np.concatenate((*self[:-1], pack(self.hessian)), axis=None)

    @classmethod
    def from_total(cls, total: Array, entries: int) -> Self:
        ends = len(NewtonSums._fields) + entries * np.arange(4)
        sums, gradient, diagonal, reduction, triangle = np.split(total, ends)
        return cls(NewtonSums(*sums.tolist()), gradient, diagonal, reduction, unpack(triangle, entries))


NEWTON_LAYOUT = TermLayout(vectors=3, has_matrix=True)


def newton_size(entries: int) -> int:
    return len(NewtonSums._fields) + NEWTON_LAYOUT.length(entries)


# The verification solves for these right sides: the residual, the same with the gradient that the values show, the
# noise that is allowed for in the gradient under two patterns of signs, the noise that was measured, and a probe for
# directions with no curvature.
RESIDUAL, CORRECTED, NOISE, MIXED_NOISE, MEASURED_NOISE, PROBE = range(6)
SOLVED_FOR = 6


class OptimalitySums(NamedTuple):
    violations: float  # This many constraints do not hold.
    gap: float  # This is Σ |λ c|.
    differenced: float  # This many gradients come from differences.
    size_square: float = 0.0
    bends_down: float = 0.0  # The gradient falls along this many entries that may move.
    flatness: float = 0.0  # It is about the number of directions in which nothing objects to a move.
    cost_terms: float = 0.0
    # Where there is no Newton step, the residuals could still lower the cost by this much. The second is with the
    # gradient that the values show.
    gain: float = 0.0
    corrected_gain: float = 0.0


class OptimalityTerm(NamedTuple):
    """Its first five vectors are a `Lagrangian`'s."""

    sums: OptimalitySums
    vectors: Array  # It has one in each row.
    diagonal: Array  # This is the Hessian's, with nothing eliminated.
    reductions: Array  # Each row has what the eliminations below have added to one right side.
    hessian: Array

    def as_term(self) -> Array:
        return np.concatenate((*self[:-1], pack(self.hessian)), axis=None)

    @classmethod
    def from_total(cls, total: Array, entries: int) -> Self:
        numbers = len(OptimalitySums._fields)
        triangle_from = len(total) - triangle_size(entries)
        vectors = total[numbers:triangle_from].reshape(OPTIMALITY_LAYOUT.vectors, entries)
        hessian = unpack(total[triangle_from:], entries)
        return cls(OptimalitySums(*total[:numbers].tolist()), vectors[:5], vectors[5], vectors[6:], hessian)


OPTIMALITY_LAYOUT = TermLayout(vectors=6 + SOLVED_FOR, has_matrix=True)


def optimality_size(entries: int) -> int:
    return len(OptimalitySums._fields) + OPTIMALITY_LAYOUT.length(entries)


class StepSums(NamedTuple):
    """What the Newton step from a proposed x comes to."""

    step_square: float
    corrected_square: float  # This is of the step with the gradient that the values show.
    noise_square: float  # This is of the step that the measured noise would make.
    too_far: float  # This many entries would move by more than they may.
    corrected_too_far: float


class Evaluated(Struct):
    """A point, and once the terms have come, the `NewtonTerm` that they add up to there."""

    point: Array
    damping: float
    total: Array | None = None


class Checked(Struct):
    """A point that is being verified, and once the terms have come, the `OptimalityTerm` there."""

    point: Array
    tolerance: float
    size: float
    total: Array | None = None


class SmoothState(Struct):
    point: Array  # This is the front's best guess at x*.
    base: Evaluated | None = None  # This is Newton's iterate.
    trial: Evaluated | None = None
    checked: Checked | None = None
