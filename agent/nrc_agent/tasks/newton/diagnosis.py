"""Why there is no answer. Each finding rests on sums over all agents at one point."""

import numpy as np

from nrc_agent.arrays import Array, definite
from nrc_agent.tasks.newton.line_search import value_noise
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_agent.tasks.newton.questions import RECEDE, Ask, Asking, Probe, probe, values

_FLAT = 1e-12  # an eigenvalue of a Hessian that is scaled to a unit diagonal
_MOST_BLAMED = 50


def _scaled_eigen(at: Probe) -> tuple[Array, Array, Array]:
    """Eigenvalues and eigenvectors for a unit diagonal, and the variables' scales."""
    diagonal = np.abs(at.diagonal)
    scale = np.where(diagonal > 1e-290, diagonal, 1.0) ** -0.5
    eigenvalues, vectors = np.linalg.eigh(at.curvature * scale * scale[:, None])
    return eigenvalues, vectors, scale


def blamed_by(problem: Problem, directions: Array, scale: Array) -> list[int]:
    """The user's variables that take part in these directions, which are in columns."""
    shares = np.abs(directions / scale[:, None])
    directions = np.where(shares > 1e-4 * shares.max(axis=0), directions, 0.0)
    moved, bound = problem.centring.step_to_user(directions), problem.centring.bound_to_user(np.abs(directions))
    return [int(entry) for entry in np.flatnonzero((np.abs(moved) > 1e-4 * bound).any(axis=1))[:_MOST_BLAMED]]


def flat_variables(problem: Problem, at: Probe) -> list[int]:
    if not problem.dense:
        return [int(entry) for entry in np.flatnonzero(at.diagonal <= 1e-290)[:_MOST_BLAMED]]
    eigenvalues, vectors, scale = _scaled_eigen(at)
    return blamed_by(problem, vectors[:, eigenvalues < _FLAT] * scale[:, None], scale)


def not_convex(problem: Problem, at: Probe) -> Asking[Finding | None]:
    """The summed Hessian has a negative eigenvalue, and the values confirm that it is not rounding."""
    if problem.dense:
        eigenvalues, vectors, scale = _scaled_eigen(at)
        curvature, direction = eigenvalues[0], vectors[:, 0] * scale
    else:
        curvature, direction = np.sign(at.diagonal.min()), np.zeros(len(at.point))
        direction[at.diagonal.argmin()] = max(-at.diagonal.min(), 1e-290) ** -0.5
    if not curvature < -1e-8:
        return None
    steps = np.outer(4.0 ** np.arange(-12, 4) * max(at.value_size, 1e-12) ** 0.5, direction)
    ahead, behind = (yield from values(at.point + np.vstack((steps, -steps)))).reshape(2, -1)
    noise = 1e4 * value_noise(at) + 1e-9 * (np.abs(ahead - at.value) + np.abs(behind - at.value))
    if (ahead + behind - 2 * at.value < -noise).any():
        return Finding("not-convex", problem.centring.to_user(at.point))
    return None


def in_the_table(problem: Problem, at: Probe, origin: Probe | None) -> Asking[Finding | None]:
    """Collinear columns, or rows that some direction fits ever better at no other row's expense."""
    if not problem.has_table:
        return None
    x = problem.centring.to_user(at.point)
    # At the origin no row's curvature has vanished, so the Hessian is singular only if the columns are.
    origin = origin or (yield from probe(np.zeros_like(x), problem.dense))
    if not problem.region and (blamed := flat_variables(problem, origin)):
        return Finding("collinear", x, blamed=blamed)
    for direction in _by_intercepts(problem, len(x)) if problem.penalised else _receding(problem, at, origin):
        if problem.region and not problem.region.allows_for_ever(problem.centring.step_to_user(direction)):
            continue
        rising, falling = yield Ask(RECEDE, direction)
        if falling and not rising:
            return Finding("separable", x, blamed=blamed_by(problem, direction[:, None], origin.diagonal**-0.5))
    return None


def _by_intercepts(problem: Problem, n: int) -> list[Array]:
    """No penalty holds an intercept, so it runs off if all rows of some class have left with their agents."""
    units = [np.eye(1, n, entry)[0] for entry in problem.intercepts]
    return [*(-unit for unit in units), np.sum(units, axis=0)] if units else []


def _receding(problem: Problem, at: Probe, origin: Probe) -> list[Array]:
    """The part of the point that lies along directions whose curvature has all but gone; then the whole point.

    Each is scaled so that it changes the rows' predictions by about 1 in all.
    """
    if not problem.dense:
        faded = np.where(at.diagonal < 1e-8 * origin.diagonal, at.point, 0.0)
        return [one / np.sqrt(origin.diagonal @ one**2) for one in (faded, at.point) if one.any()]
    if not (solver := definite(origin.curvature)):
        return []
    factor = solver.factor()
    whiten = np.linalg.inv(factor)
    left, vectors = np.linalg.eigh(whiten @ at.curvature @ whiten.T)
    parts = vectors.T @ (at.point @ factor)
    chosen = [parts * (left < limit) for limit in (1e-9, np.inf)]
    return [whiten.T @ (vectors @ (part / np.linalg.norm(part))) for part in chosen if part.any()]
