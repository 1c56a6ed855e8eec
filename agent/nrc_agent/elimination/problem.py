"""What all agents know of the problem, as far as it concerns one front."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.constraints.region import Region
from nrc_agent.elimination.places import Places
from nrc_protocol.fronts import Front


@dataclass(frozen=True)
class FrontProblem:
    """A front has variables, and then the prices of any coupling constraints."""

    entries: Indices  # These are its entries' places in the whole of x.
    places: Places
    start: Array
    region: Region  # It is for the variables, and has the whole network's penalty. Only the root's has rows.
    is_inequality: Mask  # It has an entry for each price.
    has_penalty: bool = False  # Some entry of x has one, in this front or in another.

    @classmethod
    def of(cls, front: Front, start: Array, region: Region | None, is_inequality: Mask, is_root: bool) -> Self:
        """Takes the front's part of what is given for the whole of x."""
        entries = np.array(front.entries, dtype=np.intp)
        shared = len(start) - len(is_inequality)
        variables = entries[entries < shared]
        own_region = Region.free(len(variables))
        if region:
            own_region = (region if is_root else region.without_rows()).subset(variables)
        has_penalty = bool(region and region.l1.any())
        return cls(
            entries,
            Places.of(front),
            start[entries],
            own_region,
            is_inequality[entries[entries >= shared] - shared],
            has_penalty,
        )

    @property
    def at_the_top(self) -> Self:
        """The root's front as its task sees it, with nothing left to pass up."""
        return replace(self, places=Places.at_the_top(self.places.size))
