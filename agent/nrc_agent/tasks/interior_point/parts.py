"""All parts of the pooled programme, as the root sees them: the agents' by their totals, and its own block."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from nrc_agent.aggregation.queries.interior_point import PartQuery
from nrc_agent.common.arrays import Array
from nrc_agent.conic.part import Part
from nrc_agent.conic.records import ROOTS_DRAW, Census, Reduced
from nrc_agent.conic.region_programme import RegionProgramme
from nrc_agent.constraints.region import Region
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.task import Task


class Parts:
    """It adds the root's own part to each pass. `size` is the number of entries in the border."""

    def __init__(self, context: TaskContext, size: int) -> None:
        is_inequality = np.array(context.coupling_inequalities, dtype=bool)
        self.size = size
        self.shared = size - len(is_inequality)
        self.region = region = (context.region or Region.free(self.shared)).centred(context.centring)
        lower = np.append(region.lower, region.row_lower)
        upper = np.append(region.upper, region.row_upper)
        self.programme = RegionProgramme(region.l1, region.rows, lower, upper, is_inequality)
        self.own = Part(self.programme, ROOTS_DRAW)
        self.is_relaxed = False

    def relaxed(self) -> "Parts":
        """Returns the same parts for phase I, which has one more shared variable, and relaxes the bounds too."""
        parts = copy(self)
        parts.size += 1
        parts.shared += 1
        parts.region = Region.free(parts.shared)
        parts.is_relaxed = True
        return parts

    def original(self, border: Array) -> Array:
        """Returns the border without phase I's variable."""
        return np.delete(border, self.programme.shared) if self.is_relaxed else border

    def total(self, query: PartQuery) -> Task[Array]:
        of_agents = yield query
        return np.asarray(of_agents + query.term_of(self.own))

    def reduced(self, query: PartQuery) -> Task[Reduced]:
        return Reduced.from_total((yield from self.total(query)), self.size)

    def within_bounds(self, border: Array) -> Array:
        return np.append(self.region.clipped(border[: self.shared]), border[self.shared :])


@dataclass(frozen=True)
class Layout:
    """What the first pass has shown."""

    census: Census
    shared: int
    units: Array  # of the border
    cost_unit: float

    @property
    def variables(self) -> float:
        return max(self.census.private + self.shared, 1)

    @property
    def rows(self) -> float:
        return max(self.census.rows + len(self.units) - self.shared, 1)
