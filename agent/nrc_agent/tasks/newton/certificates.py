"""The three kinds of evidence on which the search says that it has found x*."""

from math import sqrt

import numpy as np

from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.tasks.newton.model import DenseModel, Model
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_agent.tasks.newton.questions import Asking, probe
from nrc_protocol.messages import Verdict

STEADY = 0.1  # the most that the curvature may change over a step, in any direction, for its model to be believed
_JITTER = 32  # times the noise
_SETTLED = 1e-4  # after a step with this rate, the Hessian is that of x* to about its square
_OVERSHOOT = 16  # Newton steps; at a minimum like that of x⁸, x* is 7 steps ahead


def _found(problem: Problem, model: Model, verdict: Verdict, x: Array, error: float) -> Finding:
    value = model.at.value + float((model.at.gradient - model.tilt) @ model.step) / 2
    return Finding(
        verdict, x, error, value=value, standard_errors=model.reach.tolist() if problem.standard_errors else []
    )


def by_contraction(problem: Problem, model: Model, rate: float) -> Asking[Finding | None]:
    """The last full step kept the curvature, and left `rate` of the error. So will the next."""
    if problem.standard_errors and rate > _SETTLED:
        return None
    rate, x = max(rate, model.inexact, 0.01), problem.centring.to_user(model.target)
    if model.fragile or rate >= 0.9:
        return None
    length = model.length(model.step)
    error = model.reach * length * rate / (1 - rate)
    bound = norm(error + model.reach * model.noise + problem.centring.rounding(model.target)) / scale_of(x)
    if bound > 0.2 * problem.tolerance or (problem.goal is not None and (error > 0.1 * problem.goal * np.abs(x)).any()):
        return None
    # Products alone cannot show that no direction is flat.
    if (
        not (problem.dense or problem.penalised)
        and (yield from _gap(problem, model, max(length, model.noise), 0)) is None
    ):
        return None
    return _found(problem, model, "converged", x, bound)


def by_rest(problem: Problem, model: Model) -> Finding | None:
    """The step is rounding, and so is all that rounding could hide. Unlike `by_jitter` it looks at no other point,
    where a constraint could have come into force."""
    x = problem.centring.to_user(model.target)
    bound = norm(model.reach * _JITTER * model.noise + problem.centring.rounding(model.target)) / scale_of(x)
    return None if model.fragile or bound > 0.2 * problem.tolerance else _found(problem, model, "converged", x, bound)


def _gap(problem: Problem, model: Model, size: float, draw: int) -> Asking[Array | None]:
    """Step off the target by much more than `size`. How far from it does a Newton step land? None if far."""
    jitter, spread = _JITTER * size * model.jitter(draw), sqrt(len(model.step))
    jitter *= 1 if problem.dense else 100  # one flat direction among many is a small share of the jitter
    there = yield from probe(model.target + jitter, problem.dense)
    other = (yield from model.again(there, 1e-5 / spread)) if model.change(there) <= STEADY else None
    if other and model.length(other.target - model.target) <= model.length(jitter) * (
        0.25 if problem.dense else 0.01 / spread
    ):
        return other.target - model.target
    return None


def by_jitter(problem: Problem, model: Model, noise: float) -> Asking[Finding | None]:
    """The step seems to be rounding. If so, Newton steps from points some way off all lead back to its target.

    How far apart they land is the rounding itself.
    """
    centring, target = problem.centring, model.target
    x = centring.to_user(target)
    floor, allowed = centring.rounding(target), problem.tolerance * scale_of(x)
    measured = noise > model.noise or norm(model.reach * noise + floor) > 0.1 * allowed
    scatter = floor
    for draw in range(3 if measured else 1):
        if (gap := (yield from _gap(problem, model, noise, draw))) is None:
            return None
        scatter = np.maximum(scatter, np.abs(centring.step_to_user(gap)))
    error = 3 * scatter
    if norm(x) <= norm(error) <= 0.01 * problem.tolerance:  # no size of its own is left to be relative to
        return _found(problem, model, "converged", np.zeros_like(x), 0.0)
    return _found(
        problem,
        model,
        "converged" if norm(error) <= allowed else "precision",
        np.where(np.abs(x) <= error, 0.0, x),
        norm(error) / scale_of(x),
    )


def room(problem: Problem, x: Array) -> Array:
    """How far each entry may be off at a minimum with no curvature. Entries that tend to 0 have no size to go by."""
    return problem.tolerance * np.maximum(np.abs(x), 1e-6 / sqrt(len(x)))


def overshoot_share(problem: Problem, model: Model) -> float:
    """At most 1 once `by_overshoot` can be tried."""
    span = _OVERSHOOT * np.abs(problem.centring.step_to_user(model.step))
    return float((span / room(problem, problem.centring.to_user(model.target))).max())


def by_overshoot(problem: Problem, model: Model) -> Asking[Finding | None]:
    """Where the Hessian is singular at x*, the curvature never steadies. It also falls on an endless slope.

    But just past a minimum the cost rises, and in every direction the curvature is back.
    """
    if not isinstance(model, DenseModel):
        return None
    beyond = yield from probe(model.at.point + _OVERSHOOT * model.step, problem.dense)
    if not (
        beyond.finite and (beyond.gradient + model.tilt) @ model.step > 0 and model.curvature_ratios(beyond)[0] >= 0.5
    ):
        return None
    x, span = problem.centring.to_user(model.target), _OVERSHOOT * np.abs(problem.centring.step_to_user(model.step))
    return Finding("converged", np.where(np.abs(x) <= span / 2, 0.0, x), norm(span) / 2 / scale_of(x))
