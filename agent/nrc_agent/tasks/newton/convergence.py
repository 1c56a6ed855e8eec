"""The evidence on which Newton's method says that it has found x*.

- Contraction. Where the Hessian is steady over a step, each step leaves a fixed share of the error at most, and the
  rest of the way is a geometric series (the a posteriori bound of Banach's fixed-point theorem).
- Rounding. The step is no larger than rounding, and Newton steps from points around all lead back to one place.
- Overshoot. The Hessian is singular at x*, and so never steady, but just beyond x* the cost rises again.

On an endless slope none of them holds, because the curvature keeps falling.

For contraction the Hessian must change by under 10 % in every direction, and the next step's error be within a tenth of
the tolerance in each entry. How far apart the steps from around land measures the rounding. Overshoot looks 16 steps
ahead, still within the tolerance.
"""

from math import sqrt

import numpy as np

from nrc_agent.common.arrays import LEAST_SIZE, Array, norm, scale_of
from nrc_agent.tasks.newton.model import DenseModel, Model
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task

STEADY = 0.1  # the most that the curvature may change over a step, in any direction, for its model to be believed
ROUNDING_STEP = 16  # a step under this many times the model's rounding may be nothing else
SLOWEST_CONTRACTION = 0.9  # nearer to 1, a small error in the rate makes a large one in the bound
_FASTEST_CONTRACTION = 0.01  # a better rate may be luck, and is not counted on

# The bounds are estimates, so they may use only these shares of the tolerances.
_SHARE_OF_TOLERANCE = 0.2
_SHARE_OF_ENTRY_TOLERANCE = 0.1
_NEGLIGIBLE_SHARE = 0.1  # of the tolerance: one perturbation will do to confirm a rounding this small
_ZERO_SHARE = 0.01  # of the tolerance: an x within this and within its own rounding is 0

_COARSEST_ROUNDING = 0.01  # of the size of x. A longer step is not put down to rounding
PERTURBATION = 32  # times the rounding, so that the way back stands out from it
_PERTURBATIONS = 3  # where their scatter is to measure the rounding
_SCATTER_TO_BOUND = 3  # so few draws understate the largest error
_RETURNED = 0.25  # of a perturbation: how near to its origin the next Newton step must land
# Without the full Hessian, one flat direction among many is a small share of a perturbation. So that is larger, the
# step back is solved for closely, and it must land nearer.
_ITERATIVE_PERTURBATION = 100
_ITERATIVE_FORCING = 1e-5
_ITERATIVE_RETURNED = 0.01

_OVERSHOOT = 16  # Newton steps; at a minimum like that of x⁸, x* is 7 steps ahead
_CURVATURE_IS_BACK = 0.5  # of what it was before the minimum, in every direction


def by_contraction(problem: Problem, model: Model, contraction: float) -> Task[NewtonResult | None]:
    """The last full step kept the curvature, and left that share of the error. So will the next."""
    rate = max(contraction, model.solve_error, _FASTEST_CONTRACTION)
    if model.is_ill_conditioned or rate >= SLOWEST_CONTRACTION:
        return None
    x = problem.centring.to_user(model.newton_point)
    step_norm = model.norm(model.step)
    errors = model.entry_bounds * step_norm * rate / (1 - rate)
    with_rounding = errors + model.entry_bounds * model.rounding + problem.centring.rounding(model.newton_point)
    error = norm(with_rounding) / scale_of(x)
    if error > _SHARE_OF_TOLERANCE * problem.tolerance:
        return None
    if problem.entry_tolerance is not None:
        allowed = _SHARE_OF_ENTRY_TOLERANCE * problem.entry_tolerance * np.abs(x)
        if (errors > allowed).any():
            return None
    if not (problem.cost.full_hessian or problem.penalised):  # products alone cannot show that no direction is flat
        miss = yield from _perturb_and_return(problem, model, max(step_norm, model.rounding), draw=0)
        if miss is None:
            return None
    return NewtonResult("converged", x, error, model=model, contraction=contraction)


def by_rounding_bound(problem: Problem, model: Model) -> NewtonResult | None:
    """The step is rounding, and all that rounding could hide is within the tolerance. Unlike `by_perturbation` this
    looks at no other point, where another constraint could be active."""
    x = problem.centring.to_user(model.newton_point)
    errors = model.entry_bounds * PERTURBATION * model.rounding + problem.centring.rounding(model.newton_point)
    error = norm(errors) / scale_of(x)
    if model.is_ill_conditioned or error > _SHARE_OF_TOLERANCE * problem.tolerance:
        return None
    return NewtonResult("converged", x, error, model=model)


def by_perturbation(problem: Problem, model: Model, rounding: float) -> Task[NewtonResult | None]:
    """A step of the norm `rounding` seems to be nothing else. If so, Newton steps from points some way off all lead
    back to the Newton point. How far apart they land is the rounding itself."""
    centring = problem.centring
    x = centring.to_user(model.newton_point)
    allowed = problem.tolerance * scale_of(x)
    scatter = centring.rounding(model.newton_point)
    matters = rounding > model.rounding or norm(model.entry_bounds * rounding + scatter) > _NEGLIGIBLE_SHARE * allowed
    for draw in range(_PERTURBATIONS if matters else 1):
        miss = yield from _perturb_and_return(problem, model, rounding, draw)
        if miss is None:
            return None
        scatter = np.maximum(scatter, np.abs(centring.step_to_user(miss)))
    errors = _SCATTER_TO_BOUND * scatter
    if norm(x) <= norm(errors) <= _ZERO_SHARE * problem.tolerance:  # no size of its own is left to be relative to
        return NewtonResult("converged", np.zeros_like(x), 0.0, model=model)
    if norm(errors) > allowed:
        return NewtonResult("precision", x, norm(errors) / scale_of(x), model=model)
    return NewtonResult("converged", np.where(np.abs(x) <= errors, 0.0, x), norm(errors) / scale_of(x), model=model)


def by_coarse_rounding(problem: Problem, model: Model, rounding: float) -> Task[NewtonResult | None]:
    """The curvature is steady, yet the error stays: the costs may round more coarsely than the model has guessed.

    A step across a bend does the same, if it ends where the curvature is as before. So this looks halfway too.
    """
    x = problem.centring.to_user(model.at.point)
    if norm(problem.centring.step_to_user(model.step)) > _COARSEST_ROUNDING * scale_of(x):
        return None
    halfway = yield from problem.cost.evaluate(model.at.point + model.step / 2)
    if not model.curvature_change(halfway) <= STEADY:
        return None
    return (yield from by_perturbation(problem, model, rounding))


def _perturb_and_return(problem: Problem, model: Model, size: float, draw: int) -> Task[Array | None]:
    """Step off the Newton point by much more than `size`. By how much does a Newton step miss it? None if by far."""
    root_n = sqrt(len(model.step))
    perturbation = PERTURBATION * size * model.perturbation(draw)
    returned = _RETURNED
    if not problem.cost.full_hessian:
        perturbation *= _ITERATIVE_PERTURBATION
        returned = _ITERATIVE_RETURNED / root_n
    perturbed = yield from problem.cost.evaluate(model.newton_point + perturbation)
    if not model.curvature_change(perturbed) <= STEADY:
        return None
    rebuilt = yield from model.rebuilt_at(perturbed, _ITERATIVE_FORCING / root_n)
    if rebuilt is None:
        return None
    miss = rebuilt.newton_point - model.newton_point
    return miss if model.norm(miss) <= model.norm(perturbation) * returned else None


def entry_tolerances(problem: Problem, x: Array) -> Array:
    """How far each entry may be off at a minimum with no curvature. Entries that tend to 0 have no size to go by."""
    return problem.tolerance * np.maximum(np.abs(x), LEAST_SIZE / sqrt(len(x)))


def overshoot_in_tolerances(problem: Problem, model: Model) -> float:
    """The length of the look ahead. `by_overshoot` can be tried once this is at most 1."""
    x = problem.centring.to_user(model.newton_point)
    return float((_overshoot(problem, model) / entry_tolerances(problem, x)).max())


def _overshoot(problem: Problem, model: Model) -> Array:
    return _OVERSHOOT * np.abs(problem.centring.step_to_user(model.step))


def by_overshoot(problem: Problem, model: Model) -> Task[NewtonResult | None]:
    """Just past a minimum the cost rises, and in every direction the curvature is back."""
    if not isinstance(model, DenseModel):
        return None
    beyond = yield from problem.cost.evaluate(model.at.point + _OVERSHOOT * model.step)
    rises = beyond.is_finite and (beyond.gradient + model.subgradient) @ model.step > 0
    if not (rises and model.curvature_ratios(beyond)[0] >= _CURVATURE_IS_BACK):
        return None
    x = problem.centring.to_user(model.newton_point)
    span = _overshoot(problem, model)
    return NewtonResult("converged", np.where(np.abs(x) <= span / 2, 0.0, x), norm(span) / 2 / scale_of(x))
