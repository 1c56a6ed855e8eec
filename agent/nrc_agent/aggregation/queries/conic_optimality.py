"""The two passes that verify the answer to a conic problem. conic/optimality.py does the work."""

from typing import TYPE_CHECKING

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import PartQuery, state_of
from nrc_agent.aggregation.query import Vector
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Allowances

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part


class SumResiduals(PartQuery, frozen=True):
    kind = "residuals"

    border: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.proposed is not None

    def term_of(self, part: "Part") -> Array:
        return part.optimality(self.border).residuals().as_term()


class CountFailures(PartQuery, frozen=True):
    kind = "failures"

    border: Vector
    allowed: Allowances

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.proposed is not None

    def term_of(self, part: "Part") -> Array:
        return part.optimality(self.border).failures(self.allowed)
