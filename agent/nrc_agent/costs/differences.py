"""Derivatives from differences, for a user's function that gives none. It is never evaluated outside the bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import ROUNDING, TINY, Array

Function = Callable[[Array], Array]

_STEP = 6e-6  # of an entry's size: the cube root of the rounding, which suits central differences
_SMALL_ENTRY = 1e-3  # of the largest one. A smaller entry's size says nothing about its scale

# For a Jacobian, which decides the answer and so needs more digits.
_FIRST_STEP = 2e-3
_SHRINK = 4
_MOST_STEPS = 12
_AGREE = 1e-10
_SETTLED = 1e-4  # once estimates agree to this, a growing gap between them is rounding


class Box(NamedTuple):
    lower: Array
    upper: Array


def difference(function: Function, x: Array, step: Array, box: Box | None) -> Array:
    """The derivative times `step`, to the second order. Near a bound it is one-sided."""
    room_up = box.upper - x if box else np.inf
    room_down = x - box.lower if box else np.inf
    ahead = np.where(step > 0, room_up, room_down)
    behind = np.where(step > 0, room_down, room_up)
    if not box or (np.minimum(ahead, behind) >= np.abs(step)).all() or (np.minimum(ahead, behind) < 0).any():
        return (function(x + step) - function(x - step)) / 2  # a method with its own iterates may be outside already

    here = function(x)
    total = np.zeros_like(here)
    for sign, room in ((1, ahead * (ahead >= behind)), (-1, behind * (ahead < behind))):
        moves = (room > 0) & (step != 0)
        if moves.any():
            share = min(1.0, float((room[moves] / np.abs(step[moves])).min()) / 2)
            near, far = (function(np.clip(x + sign * times * share * step * moves, *box)) for times in (1, 2))
            total = total + sign * (4 * near - far - 3 * here) / (2 * share)
    return total


def derivative_along(function: Function, x: Array, vector: Array, box: Box | None) -> Array:
    """No entry of x moves by more than a small share of its size."""
    sizes = np.maximum(np.abs(x), _SMALL_ENTRY * (np.abs(x).max() or 1.0))
    length = _STEP / max(float(np.abs(vector / np.maximum(sizes, _SMALL_ENTRY)).max()), TINY)
    return difference(function, x, length * vector, box) / length


class Differenced(NamedTuple):
    jacobian: Array
    steps: Array  # for each entry of x, one over which the function is all but quadratic
    errors: Array  # of the Jacobian's entries, as far as the differences show them


def differenced(function: Function, x: Array, box: Box | None) -> Differenced:
    """The size of x says little of the right step, as for a small disc far from the origin. So the step shrinks until
    Richardson's extrapolations agree (Ridders, "Accurate computation of F'(x) and F'(x)F''(x)").
    """
    here = function(x)
    sizes = np.maximum(np.abs(x), 10 * _SMALL_ENTRY * (np.abs(x).max() or 1.0))
    found = []
    for size, unit in zip(sizes, np.eye(len(x)), strict=True):
        step = _FIRST_STEP * size
        # Near 0 so short a step could be lost in rounding.
        while step < _FIRST_STEP and _is_unfelt(difference(function, x, step * unit, box), here):
            step = min(10 * step, _FIRST_STEP)
        found.append(_extrapolated(lambda h, unit=unit: difference(function, x, h * unit, box) / h, step, here))  # type: ignore[misc]
    return Differenced(*(np.stack(parts, axis=-1) for parts in zip(*found, strict=True)))


def hessian_from_values(function: Function, x: Array, steps: Array, box: Box | None) -> Array:
    """For a function with one value."""

    def changes(of: Function, at: Array) -> Array:
        return np.array([difference(of, at, step, box) for step in np.diag(steps)])

    second = changes(lambda at: changes(function, at), x)
    return np.asarray((second + second.T) / (2 * np.outer(steps, steps)))


def _is_unfelt(change: Array, values: Array) -> bool:
    return bool((np.abs(change) <= 1e-2 * _FIRST_STEP * np.abs(values)).all())


def _extrapolated(quotient: Callable[[float], Array], step: float, values: Array) -> tuple[Array, float, Array]:
    """The derivative, its step and its error."""
    coarse = quotient(step)
    best = coarse
    best_step = step
    best_gap = np.inf
    best_error = np.full_like(coarse, np.inf)
    last = None
    for _ in range(_MOST_STEPS):
        step /= _SHRINK
        fine = quotient(step)
        estimate = fine + (fine - coarse) / (_SHRINK**2 - 1)
        if last is not None:
            noise = 4 * ROUNDING * np.abs(values) / step
            gap = float((np.maximum(np.abs(estimate - last) - noise, 0.0) / (np.abs(estimate) + TINY)).max())
            if gap > best_gap and best_gap < _SETTLED:
                break
            if gap < best_gap:
                best = last
                best_step = step * _SHRINK
                best_gap = gap
                best_error = np.abs(estimate - last) + noise / _SHRINK
            if gap <= _AGREE:
                break
        coarse = fine
        last = estimate
    return best, best_step, best_error
