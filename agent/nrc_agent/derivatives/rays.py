"""The lines along which a user's function is sampled. They start at x, and stay within the bounds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import LEAST_SIZE, Array, irregular, norm
from nrc_agent.common.errors import AgentError, NotFinite
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box

SHORTEST = 1e-6  # length, as a share of x: the default tolerance, and still 1e10 times the rounding


class Sample(NamedTuple):
    value: float
    gradient: Array


@dataclass(frozen=True)
class Ray:
    """The points x + length · direction. At the length 1, each entry has moved by about its own size."""

    function: Cost
    x: Array
    direction: Array
    box: Box

    @cached_property
    def longest(self) -> float:
        room = np.where(self.direction > 0, self.box.upper - self.x, self.x - self.box.lower)
        moves = self.direction != 0
        return float((room[moves] / np.abs(self.direction[moves])).min(initial=np.inf))

    def point(self, length: float | Array) -> Array:
        return np.minimum(np.maximum(self.x + length * self.direction, self.box.lower), self.box.upper)

    def sample(self, length: float) -> Sample | None:
        """None outside the function's domain. The point is merely being tried, so no error there fails the run."""
        return self.sample_at(self.point(length))

    def sample_at(self, point: Array) -> Sample | None:
        try:
            return Sample(*self.function.finite_value_and_gradient(point))
        except (AgentError, NotFinite):
            return None

    @cached_property
    def nearest_sample(self) -> Sample | None:
        return self.sample(SHORTEST)

    def restricted(self, entries: NDArray[np.intp] | int) -> Self:
        """The ray on which only those entries move."""
        direction = np.zeros_like(self.direction)
        direction[entries] = self.direction[entries]
        return replace(self, direction=direction)

    def reversed(self) -> Self:
        return replace(self, direction=-self.direction)


def entry_sizes(x: Array) -> Array:
    """What the tolerance of each entry is relative to."""
    return np.where(x != 0, np.abs(x), LEAST_SIZE)


def rays_from(function: Cost, x: Array, box: Box, curvatures: Array) -> list[Ray]:
    """Two rays, in which no entry hides behind another's units.

    The first moves each entry by its own size, which needs no derivative. That all but leaves out an entry near 0, so
    the second moves each by as much as changes the function alike. `curvatures` is the Hessian's diagonal.
    """
    sizes = entry_sizes(x)
    roots = np.sqrt(np.abs(curvatures))
    alike = norm(roots * sizes) / np.where(roots > 0, roots, np.inf)
    alike = np.where(np.isfinite(alike) & (alike > 0), alike, sizes)
    uneven = (moves * np.abs(irregular(len(x), draw)) for draw, moves in enumerate((sizes, alike)))
    rays = (_ray(function, x, box, moves) for moves in uneven)
    return [ray for ray in rays if ray]


def _ray(function: Cost, x: Array, box: Box, moves: Array) -> Ray | None:
    """Toward where there is more room, or else away from 0, at which many domains end."""
    room_above = box.upper - x
    room_below = x - box.lower
    goes_up = np.where(room_above == room_below, x >= 0, room_above > room_below)
    direction = np.where(goes_up, np.minimum(moves, room_above), -np.minimum(moves, room_below))
    ray = Ray(function, x, direction, box)
    for candidate in (ray, ray.reversed()):
        if direction.any() and candidate.longest >= SHORTEST and candidate.nearest_sample:
            return candidate
    return None
