"""The passes that make a certificate from a ray, and check it. conic/part.py does the work."""

from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.blocks import parts_of
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import PartQuery, state_of
from nrc_agent.aggregation.queries.violations import Violated
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Claim

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part


class BeginRay(PartQuery, frozen=True):
    kind = "begin-ray"

    claim: Claim
    scale: float
    border: Vector
    least_weight: float | None

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.current is not None

    def term_of(self, part: "Part") -> Array:
        return part.begin_ray(self.claim, self.scale, self.border, self.least_weight)


class ProjectRay(PartQuery, frozen=True):
    kind = "project-ray"

    solution: Vector
    border: Vector
    floor: float  # An entry below this scaled size is dropped.

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).ray is not None

    def term_of(self, part: "Part") -> Array:
        return part.project_ray(self.solution, self.border, self.floor)


class CheckRay(PartQuery, frozen=True):
    kind = "check-ray"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).ray is not None

    def term_of(self, part: "Part") -> Array:
        return part.check_ray().as_term()


class Blame(Query, frozen=True):
    """Each agent notes which of its constraints are in the certificate of infeasibility, and counts them."""

    kind = "blame"

    floor: float  # Only a scaled multiplier above this counts.

    def is_valid(self, oracle: LocalOracle) -> bool:
        ray = state_of(oracle).ray
        return ray is not None and ray.claim == "infeasible"

    def term(self, oracle: LocalOracle) -> Array:
        names = [name for part in parts_of(oracle) for name in part.blamed(self.floor)]
        oracle.keep(Violated(names))
        return np.array([len(names)], dtype=float)
