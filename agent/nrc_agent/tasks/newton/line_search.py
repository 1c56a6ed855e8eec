"""Steps for where Newton's own is too long, too short, or does not exist.

A pass costs the same rounds however many points it holds. So instead of backtracking, one pass compares a grid of
damped steps (damping.py) and multiples of Newton's step, and the lowest value wins. If the best weight lies at the
grid's coarse ends, or no step helps, the grid is moved and another pass follows.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import Array, norm
from nrc_agent.tasks.newton.damping import DampedSteps, Damping
from nrc_agent.tasks.newton.pooled_cost import PooledCost
from nrc_agent.tasks.task import Task

# The weights are the last one times 2 to these powers: fine near it, and far enough out to span 24 digits.
_EXPONENTS = np.array([-40, -28, -20, -15, -11, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40.0])
_FINE_EXPONENT = 4  # up to here neighbours are a factor of 2 apart, and a finer grid would gain little
_GRID_SHIFT = 2.0**30  # beyond the grid's end, so that the next grid overlaps it by a little
_MULTIPLES = 2.0 ** np.array([-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11])  # on an exponential the step is short
_NEARLY_UNDAMPED = 1e-6  # of the weight: that step stands in for Newton's, where there is none
_MOST_PASSES = 8
_MOST_LENGTHENINGS = 3  # of the grid, while no step changes the value at all
_WEIGHT_RANGE = (1e-200, 1e200)  # so that no grid overflows

_SUFFICIENT_DECREASE = 0.25  # of what the slope predicts; a quadratic gains 0.5
NEAR_BEST = 0.75  # Newton's step is trusted again once it gains this share of what the best multiple does
AS_GOOD = 0.99  # of the best decrease
_AT_THE_EDGE = 1e-3  # of the size of x, or of itself near 0: if so short a step leaves the domain, x is at its edge


class SearchResult(NamedTuple):
    step: Array | None  # None if none lowers the cost
    damping: Damping
    newton_step_suffices: bool
    at_edge: bool  # even the shortest steps leave the domain


def line_search(
    cost: PooledCost, at: Evaluation, newton_step: Array | None, damping: Damping | None
) -> Task[SearchResult]:
    damping, damped = _damped_steps(at, damping)
    weight = damping.weight
    undamped = damped.for_weights(np.array([_NEARLY_UNDAMPED * weight]))[0] if newton_step is None else newton_step
    clearly_lower = at.value - at.value_rounding
    clearly_higher = at.value + at.value_rounding
    least_value = clearly_lower
    best_step = None
    newton_step_suffices = False
    at_edge = False

    for attempt in range(_MOST_PASSES):
        weights = weight * 2**_EXPONENTS
        steps = damped.for_weights(weights)
        if attempt == 0:
            steps = np.vstack((steps, _MULTIPLES[:, None] * undamped))
        values = yield from cost.values(np.nan_to_num(at.point + steps))
        damped_values, multiples_values = np.split(values, [len(weights)])
        if attempt == 0 and newton_step is not None:
            newton_step_suffices = _suffices(at, newton_step, multiples_values)

        best = int(values.argmin())
        improved = values[best] < least_value
        if improved:
            least_value = values[best]
            best_step = steps[best]

        if damped_values.min() < clearly_lower:
            chosen = _most_damped_of_the_best(damped_values - at.value)
            weight = float(weights[chosen])
            if abs(_EXPONENTS[chosen]) <= _FINE_EXPONENT or best >= len(weights) or not improved:
                break
        elif best_step is not None:
            break
        elif damped_values[-1] > clearly_higher:  # even the shortest step is too long
            weight = float(weights[-1]) * _GRID_SHIFT
        else:
            harmful = damped_values > clearly_higher
            shortest = np.flatnonzero(harmful).max(initial=0)
            is_short = norm(steps[shortest]) < _AT_THE_EDGE * max(norm(at.point), _AT_THE_EDGE)
            at_edge = bool(values[shortest] == inf and is_short)
            if harmful.any() or attempt >= _MOST_LENGTHENINGS:
                break
            weight = float(weights[0]) / _GRID_SHIFT

    damping = replace(damping, weight=float(np.clip(weight, *_WEIGHT_RANGE)))
    return SearchResult(best_step, damping, newton_step_suffices, at_edge)


def _damped_steps(at: Evaluation, damping: Damping | None) -> tuple[Damping, DampedSteps]:
    damping = damping or Damping.first(at)
    try:
        return damping, DampedSteps(at, damping.metric)
    except np.linalg.LinAlgError:
        damping = Damping.first(at)
        return damping, DampedSteps(at, damping.metric)


def _suffices(at: Evaluation, newton_step: Array, multiples_values: Array) -> bool:
    """Armijo's test for the full step, and that no multiple of it does much better."""
    decreases = at.value - multiples_values
    decrease = decreases[_MULTIPLES == 1][0]
    predicted = -(at.gradient @ newton_step)
    return bool(decrease >= _SUFFICIENT_DECREASE * predicted and decrease >= NEAR_BEST * decreases.max())


def _most_damped_of_the_best(changes: Array) -> int:
    """Of weights that do equally well, so that the weight does not drift toward 0."""
    return int(np.flatnonzero(changes <= AS_GOOD * changes.min())[-1])
