"""The two passes that verify the answer to a conic problem. conic/optimality.py does the work."""

from typing import TYPE_CHECKING

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import BlockQuery, state_of
from nrc_agent.aggregation.query import Vector
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Allowances

if TYPE_CHECKING:
    from nrc_agent.conic.block import Block
    from nrc_agent.conic.optimality import Optimality


def _optimality(block: "Block", border: Array) -> "Optimality":
    from nrc_agent.conic.optimality import Optimality

    assert block.state.proposed
    return Optimality(block.programme, block.state.proposed, border)


class SumResiduals(BlockQuery, frozen=True):
    kind = "residuals"

    border: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).proposed is not None

    def term_of(self, block: "Block") -> Array:
        return _optimality(block, self.border).residuals().as_term()


class CountFailures(BlockQuery, frozen=True):
    kind = "failures"

    border: Vector
    allowed: Allowances

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).proposed is not None and self.allowed.border_terms.shape == (oracle.n,)

    def term_of(self, block: "Block") -> Array:
        return _optimality(block, self.border).failures(self.allowed)
