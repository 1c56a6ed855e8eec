"""Why there is no answer. Each diagnosis rests on sums over all agents, and is confirmed by a pass of its own.

Separable classes are a direction of recession of the likelihood (Albert and Anderson, "On the existence of maximum
likelihood estimates in logistic regression models").

What a run that fails says, and when:

- **Not convex.** The summed Hessian at one point has a negative eigenvalue, and the values along that direction bend
  down as it predicts, at three distances.
- **Collinear columns, by name: one is a combination of others.** The summed Hessian at the centred origin is singular
  to 12 digits, with `gamma = 0`.
- **Separable classes, by column: some rule tells them apart without error.** Along some direction the loss of some rows
  falls for ever, and that of none rises.
- **Rounding does not allow the tolerance.** The measured rounding exceeds it. The message names a tolerance that will
  do.
- **Could not confirm a minimiser.** The cost no longer falls, and its curvature vanishes or does not settle.
- **The derivatives do not match the values; the Hessian is not exact; a kink; noise.** An agent found
  that in its own function, near where the run stopped. For a kink at 0, use `l1`.
- **Its answer failed the verification.** The solver came to rest at a point that is not stationary, and no agent found
  a cause.
- **No step lowers the cost as its derivatives predict.** The curvature is steady, and no agent found a cause.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import LEAST_CURVATURE, Array, definite
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task

MOST_BLAMED = 50  # variables; a message shows only the first few
SINGULAR = 1e-12  # an eigenvalue of a Hessian with a unit diagonal, which rounding could have made of 0
_INVOLVED = 1e-4  # a variable with a smaller share in a direction is there by rounding

_NEGATIVE = -1e-8  # such an eigenvalue, well clear of rounding
_DISTANCES = 4.0 ** np.arange(-12, 4)  # in the unit over which the curvature changes the value by its own size
_LEAST_VALUE_SIZE = 1e-12  # so that there is such a unit where the value is 0
# The values' second differences must be what that curvature predicts, to within a factor, at several distances in a
# row. They then grow 256-fold, which noise cannot imitate, even that of single precision.
_AS_PREDICTED = 2.0
_DISTANCES_IN_A_ROW = 3

# A direction has lost its curvature if it keeps less than this share of what it had at the origin. The diagonal
# understates the loss along a direction that mixes variables, so it gets the looser bound.
_FADED = 1e-9
_FADED_DIAGONAL = 1e-8


class _Spectrum(NamedTuple):
    """Of a Hessian that is scaled to a unit diagonal."""

    eigenvalues: Array
    directions: Array  # the eigenvectors, in columns, scaled back
    scales: Array


def _spectrum(at: Evaluation) -> _Spectrum:
    diagonal = np.abs(at.diagonal)
    scales = np.where(diagonal > LEAST_CURVATURE, diagonal, 1.0) ** -0.5
    eigenvalues, vectors = np.linalg.eigh(at.hessian * scales * scales[:, None])
    return _Spectrum(eigenvalues, vectors * scales[:, None], scales)


def variables_in(problem: Problem, directions: Array, scales: Array) -> list[int]:
    """The user's variables that take part in these directions, which are in columns."""
    shares = np.abs(directions / scales[:, None])
    directions = np.where(shares > _INVOLVED * shares.max(axis=0), directions, 0.0)
    moves = problem.centring.step_to_user(directions)
    without_cancelling = problem.centring.bound_to_user(np.abs(directions))
    involved = (np.abs(moves) > _INVOLVED * without_cancelling).any(axis=1)
    return [int(entry) for entry in np.flatnonzero(involved)[:MOST_BLAMED]]


def flat_variables(problem: Problem, at: Evaluation) -> list[int]:
    if not problem.cost.full_hessian:
        return [int(entry) for entry in np.flatnonzero(at.diagonal <= LEAST_CURVATURE)[:MOST_BLAMED]]
    spectrum = _spectrum(at)
    return variables_in(problem, spectrum.directions[:, spectrum.eigenvalues < SINGULAR], spectrum.scales)


def not_convex(problem: Problem, at: Evaluation) -> Task[NewtonResult | None]:
    """The summed Hessian has a negative eigenvalue, and the values confirm that it is not rounding."""
    direction = _negative_curvature(problem, at)
    if direction is None:
        return None
    distances = _DISTANCES * max(at.value_size, _LEAST_VALUE_SIZE) ** 0.5
    steps = np.outer(distances, direction)
    values = yield from problem.cost.values(at.point + np.vstack((steps, -steps)))
    ahead, behind = values.reshape(2, -1)
    curvatures = at.hessian @ direction if problem.cost.full_hessian else at.hessian * direction
    predicted = np.square(distances) * (direction @ curvatures)
    ratios = (ahead + behind - 2 * at.value) / predicted
    confirms = (ratios > 1 / _AS_PREDICTED) & (ratios < _AS_PREDICTED) & (-predicted > at.value_rounding)
    if sliding_window_view(confirms, _DISTANCES_IN_A_ROW).all(axis=1).any():
        return NewtonResult("not-convex", problem.centring.to_user(at.point))
    return None


def _negative_curvature(problem: Problem, at: Evaluation) -> Array | None:
    if problem.cost.full_hessian:
        spectrum = _spectrum(at)
        return spectrum.directions[:, 0] if spectrum.eigenvalues[0] < _NEGATIVE else None
    if not at.diagonal.min() < 0:
        return None
    direction = np.zeros(len(at.point))
    direction[at.diagonal.argmin()] = max(-at.diagonal.min(), LEAST_CURVATURE) ** -0.5
    return direction


def collinear_or_separable(
    problem: Problem, at: Evaluation, origin: Evaluation | None = None
) -> Task[NewtonResult | None]:
    """Collinear columns, or rows that some direction fits ever better at no other row's expense."""
    if not problem.has_table:
        return None
    x = problem.centring.to_user(at.point)
    # At the origin no row's curvature has vanished, so the Hessian is singular only if the columns are.
    origin = origin or (yield from problem.cost.evaluate(np.zeros_like(x)))
    if not problem.region and (blamed := flat_variables(problem, origin)):
        return NewtonResult("collinear", x, blamed=blamed)
    suspects = _intercept_directions(problem, len(x)) if problem.penalised else _faded_directions(problem, at, origin)
    for direction in suspects:
        if problem.region and not problem.region.allows_for_ever(problem.centring.step_to_user(direction)):
            continue
        if (yield from problem.cost.recedes_along(direction)):
            return NewtonResult("separable", x, blamed=variables_in(problem, direction[:, None], origin.diagonal**-0.5))
    return None


def _intercept_directions(problem: Problem, n: int) -> list[Array]:
    """No penalty holds an intercept, so it runs off if all rows of some class have left with their agents."""
    units = [np.eye(1, n, entry)[0] for entry in problem.intercepts]
    return [*(-unit for unit in units), np.sum(units, axis=0)] if units else []


def _faded_directions(problem: Problem, at: Evaluation, origin: Evaluation) -> list[Array]:
    """The part of the point that lies along directions whose curvature has all but gone; then the whole point.

    Each is scaled so that it changes the rows' predictions by about 1 in all.
    """
    if not problem.cost.full_hessian:
        faded = np.where(at.diagonal < _FADED_DIAGONAL * origin.diagonal, at.point, 0.0)
        return [part / np.sqrt(origin.diagonal @ part**2) for part in (faded, at.point) if part.any()]
    solver = definite(origin.hessian)
    if not solver:
        return []
    factor = solver.factor()
    inverse = np.linalg.inv(factor)
    shares_left, vectors = np.linalg.eigh(inverse @ at.hessian @ inverse.T)
    whole = vectors.T @ (at.point @ factor)
    faded = whole * (shares_left < _FADED)
    return [inverse.T @ (vectors @ (part / np.linalg.norm(part))) for part in (faded, whole) if part.any()]
