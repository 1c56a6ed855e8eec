"""The two passes that verify the answer to a conic problem. conic/optimality.py does the work."""

from typing import TYPE_CHECKING, ClassVar, Self

from msgspec.structs import replace

from nrc_agent.aggregation.blocks import own_estimate
from nrc_agent.aggregation.elimination import carried_field
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import PartQuery, Polish, state_of
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Allowances, Mix
from nrc_agent.elimination.terms import TermLayout

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part
    from nrc_agent.elimination.conic.frontal import Frontal


class SumResiduals(PartQuery, frozen=True):
    kind = "residuals"
    carried: ClassVar = {"border": 1}
    layout = TermLayout(vectors=3)

    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.proposed is not None

    def complete(self, frontal: "Frontal") -> Self:
        return replace(self, border=frontal.begin_check(self.border))

    def term_of(self, part: "Part") -> Array:
        return part.optimality(self.border).residuals().as_term()

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.reduce_residuals(total)

    def estimate(self, oracle: LocalOracle) -> Array | None:
        return None if state_of(oracle).relaxed else own_estimate(oracle, self.border)


class StepAndSumResiduals(SumResiduals, frozen=True, kw_only=True):
    """It first takes one more step on the active set, which saves a pass."""

    kind = "last-step"
    carried: ClassVar = {"border": 1, "step": 1}

    mix: Mix
    step: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return Polish(self.mix).is_in_turn(oracle) and state_of(oracle).relaxed is None

    def complete(self, frontal: "Frontal") -> Self:
        step, _ = frontal.block.polish(self.mix, self.step, self.border)
        return replace(self, step=step, border=frontal.begin_check(self.border))

    def term_of(self, part: "Part") -> Array:
        part.block.step_on_active_set(self.mix, self.step, self.border)
        return super().term_of(part)


class CountFailures(PartQuery, frozen=True):
    kind = "failures"
    carried: ClassVar = {"border": 1}

    allowed: Allowances
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.proposed is not None

    def complete(self, frontal: "Frontal") -> Self:
        return replace(self, border=frontal.begin_check(self.border))

    def term_of(self, part: "Part") -> Array:
        return part.optimality(self.border).failures(self.allowed)

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return total + frontal.failures(self.allowed)
