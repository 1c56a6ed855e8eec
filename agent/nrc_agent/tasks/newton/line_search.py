"""Steps for where Newton's own is too long, too short, or does not exist. One pass compares many."""

from math import inf

import numpy as np
from msgspec import Struct

from nrc_agent.arrays import ROUNDING, Array, norm
from nrc_agent.tasks.newton.questions import Asking, Probe, values

_RUNGS = np.array([-40, -28, -20, -15, -11, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40.0])
_FINE = 4  # rungs up to this far from the middle are a factor of 2 apart
_MULTIPLES = 2.0 ** np.array([-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11])
_TRIES = 8


class Damping(Struct, frozen=True):
    """A step solves (H + weight · metric) s = -∇f.

    The metric is the curvature averaged over past moves, as BFGS builds it. Where a robust loss is all but straight,
    it still knows of the bends that H cannot see.
    """

    metric: Array  # a matrix, or its diagonal
    weight: float
    slope: float  # the gradient's size when the metric was begun


class Choice(Struct, frozen=True):
    step: Array | None  # None if none lowers the cost
    damping: Damping
    newton_works: bool = False
    walled: bool = False  # even the shortest steps leave the domain


def value_noise(at: Probe) -> float:
    return 16 * ROUNDING * (at.value_size + float(np.abs(at.gradient) @ np.abs(at.point)))


def fresh_damping(at: Probe) -> Damping:
    """The slopes of the agents' costs stand in for the variables' units."""
    value = max(at.value_size, float(at.gradient_size @ np.abs(at.point)), 1e-300)
    diagonal = np.maximum(at.gradient_size * (at.gradient_size / value), np.abs(at.diagonal))
    diagonal = np.where(diagonal > 1e-300, diagonal, max(diagonal.max(), 1e-300))
    return Damping(np.diag(diagonal) if at.curvature.ndim == 2 else diagonal, 1.0, float(at.gradient_size.max()))


def learn(damping: Damping, before: Probe, after: Probe) -> Damping | None:
    """The damping after a move. None if the slopes have changed so much that it no longer applies."""
    if not 1e-2 * damping.slope < after.gradient_size.max() < 1e2 * damping.slope:
        return None
    move, turn, metric = after.point - before.point, after.gradient - before.gradient, damping.metric
    if metric.ndim == 1 or not move @ turn > 1e-3 * -(move @ before.gradient):
        return damping
    image = metric @ move
    metric = metric - np.outer(image / (move @ image), image) + np.outer(turn / (move @ turn), turn)
    metric.ravel()[:: len(move) + 1] *= 1 + 1e-13
    return Damping(metric, damping.weight, damping.slope) if np.isfinite(metric).all() else None


class _Path:
    """The damped step for any weight."""

    def __init__(self, at: Probe, metric: Array) -> None:
        self._basis: Array | None = None
        if metric.ndim == 1:
            self._scale, self._curvatures, self._slopes = metric**-0.5, at.diagonal / metric, at.gradient * metric**-0.5
        else:
            scale = metric.diagonal() ** -0.5
            whiten = np.linalg.inv(np.linalg.cholesky(metric * scale * scale[:, None])) * scale
            self._curvatures, vectors = np.linalg.eigh(whiten @ at.curvature @ whiten.T)
            self._basis = vectors.T @ whiten
            self._slopes = self._basis @ at.gradient

    def steps(self, weights: Array) -> Array:
        steps = -self._slopes / (np.abs(self._curvatures) + weights[:, None])
        return np.asarray(steps * self._scale if self._basis is None else steps @ self._basis)


def best_step(at: Probe, newton: Array | None, damping: Damping | None) -> Asking[Choice]:
    damping = damping or fresh_damping(at)
    try:
        path = _Path(at, damping.metric)
    except np.linalg.LinAlgError:
        damping = fresh_damping(at)
        path = _Path(at, damping.metric)
    weight, least, chosen, works, walled = damping.weight, at.value - value_noise(at), None, False, False
    stretched = path.steps(np.array([1e-6 * weight]))[0] if newton is None else newton
    for attempt in range(_TRIES):
        weights = weight * 2**_RUNGS
        steps = np.vstack((path.steps(weights), *([_MULTIPLES[:, None] * stretched] * (not attempt))))
        levels = yield from values(np.nan_to_num(at.point + steps))
        if newton is not None and not attempt:
            gains = at.value - levels[len(_RUNGS) :]
            gain = gains[_MULTIPLES == 1][0]
            works = bool(gain >= 0.25 * -(at.gradient @ newton) and gain >= 0.75 * gains.max())
        best = int(levels.argmin())
        rung = int(levels[: len(_RUNGS)].argmin())
        improved = levels[best] < least
        if improved:
            least, chosen = levels[best], steps[best]
        if levels[rung] < at.value - value_noise(at):
            # Of rungs that do equally well take the most damped, so that the weight does not drift toward 0.
            good = levels[: len(_RUNGS)] - at.value <= 0.99 * (levels[rung] - at.value)
            rung = int(np.flatnonzero(good)[-1])
            weight = float(weights[rung])
            if abs(_RUNGS[rung]) <= _FINE or best >= len(_RUNGS) or not improved:
                break
        elif chosen is not None:
            break
        elif levels[len(_RUNGS) - 1] > at.value + value_noise(at):
            weight = float(weights[-1]) * 2.0**30
        else:
            rising = levels[: len(_RUNGS)] > at.value + value_noise(at)
            last = np.flatnonzero(rising).max(initial=0)  # the shortest step that does harm
            walled = bool(levels[last] == inf and norm(steps[last]) < 1e-3 * max(norm(at.point), 1e-3))
            if rising.any() or attempt > 2:
                break
            weight = float(weights[0]) * 2.0**-30
    return Choice(chosen, Damping(damping.metric, min(max(weight, 1e-200), 1e200), damping.slope), works, walled)
