"""The passes of the interior-point method.

conic/block.py works out the terms, elimination/conic/block.py completes and reduces them, and conic/records.py lays
them out.
"""

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.blocks import Blocks, frontal_of, own_estimate, parts_of
from nrc_agent.aggregation.elimination import Elimination, carried_field
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import MOST_DIRECTIONS, RIGHT_SIDES, BlockState, Mix, Regularisation
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.terms import TermLayout

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part
    from nrc_agent.elimination.conic.frontal import Frontal


class PartQuery(Elimination, frozen=True):
    """An agent's term is the sum of its parts'. Its front adds that of the constraints which all agents know."""

    kind = "blocks"  # It is never asked itself.

    def term(self, oracle: LocalOracle) -> Array:
        return np.asarray(np.sum([self.term_of(part) for part in parts_of(oracle)], axis=0))

    def completed(self, oracle: LocalOracle) -> Self:
        return self.complete(frontal_of(oracle))

    def reduced(self, oracle: LocalOracle, total: Array) -> Array:
        return self.reduced_at(frontal_of(oracle), total)

    def reduced_at(self, frontal: "Frontal", total: Array) -> Array:
        return self.eliminate(frontal, total + self.term_of(frontal.part) if frontal.part else total)

    def term_of(self, part: "Part") -> Array:
        raise NotImplementedError

    def complete(self, frontal: "Frontal") -> Self:
        return self

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return total


def state_of(oracle: LocalOracle) -> BlockState:
    """An agent's parts are all at the same stage, so the first shows whether a query comes in its turn."""
    kept = oracle.recall(Blocks)
    return kept.states[0] if kept else BlockState()


def _places(oracle: LocalOracle, is_relaxed: bool) -> Places:
    """Phase I has one more variable. With no front, all entries are passed on alike, so its place does not matter."""
    if not is_relaxed:
        return oracle.places
    return oracle.places.with_entry(len(oracle.front.region.l1) if oracle.front else 0)


def _is_a_mix(mix: Mix) -> bool:
    return mix.weights.shape == (RIGHT_SIDES,)


class Equilibrate(PartQuery, frozen=True):
    kind = "equilibrate"
    carried: ClassVar = {"border": 1, "logarithms": 1}
    layout = TermLayout(vectors=3, has_matrix=True)

    is_relaxed: bool  # This pass, and those that follow, are for phase I.
    cost_logarithm: float | None  # With `logarithms`, it is what the last fit gave. The first has None.
    border: Array = carried_field()
    logarithms: Array = carried_field()

    def places(self, oracle: LocalOracle) -> Places:
        return _places(oracle, self.is_relaxed)

    def term_places(self, oracle: LocalOracle) -> Places:
        places = self.places(oracle)
        return places.with_entry(places.size)

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        state = state_of(oracle)
        has_room = oracle.front is not None or oracle.n <= limits.FULL_HESSIAN_DIMENSION
        may_refit = self.cost_logarithm is None or state.origin is not None
        return has_room and may_refit and (not self.is_relaxed or state.current is not None)

    def complete(self, frontal: "Frontal") -> Self:
        if self.cost_logarithm is None:
            frontal.begin_attempt(self.is_relaxed, self.border)
            logarithms = np.zeros(frontal.block.places.size)
        else:
            logarithms = frontal.block.take_fit(self.logarithms, self.cost_logarithm)
        return replace(self, border=frontal.block.state.origin, logarithms=logarithms)

    def term_of(self, part: "Part") -> Array:
        part.choose_problem(self.is_relaxed)
        if self.cost_logarithm is None:
            return part.block.equilibrate(self.border, [])
        common_fit = np.append(self.logarithms, self.cost_logarithm)
        return part.block.equilibrate(self.border, [*part.block.state.common_fits, common_fit])

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.block.reduce_fit(total)


class PathQuery(PartQuery, frozen=True):
    """It works on the problem that was equilibrated last."""

    kind = "path"  # It is never asked itself.

    def places(self, oracle: LocalOracle) -> Places:
        return _places(oracle, state_of(oracle).relaxed is not None)


class MoveQuery(PathQuery, frozen=True):
    """It leads to a new point, and its term is the `Reduced` there."""

    kind = "move"  # It is never asked itself.
    layout = TermLayout(vectors=4 + RIGHT_SIDES, has_matrix=True)

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.block.reduce(total)


class Begin(MoveQuery, frozen=True):
    kind = "begin"
    carried: ClassVar = {"logarithms": 1, "border": 1}

    cost_logarithm: float
    size: float
    force: float
    at_origin: bool  # It begins where the units were fitted, and not further inside the bounds.
    logarithms: Array = carried_field()  # These are of the units of x and of the coupling constraints.
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        state = state_of(oracle).active
        return state.origin is not None and state.previous is None

    def complete(self, frontal: "Frontal") -> Self:
        logarithms = frontal.block.take_fit(self.logarithms, self.cost_logarithm)
        border = frontal.block.begin(self.border, self.size, self.force, self.at_origin)
        return replace(self, logarithms=logarithms, border=border)

    def term_of(self, part: "Part") -> Array:
        return part.block.begin(np.append(self.logarithms, self.cost_logarithm), self.border, self.size, self.force)


class Predict(PathQuery, frozen=True):
    """It also tells the agents that the root has accepted the present point."""

    kind = "predict"
    carried: ClassVar = {"step": 1}
    layout = TermLayout(vectors=1)

    mix: Mix
    step: Array = carried_field()  # It is scaled, as all steps of the border are.

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.current is not None and _is_a_mix(self.mix) and not self.mix.corrector

    def complete(self, frontal: "Frontal") -> Self:
        frontal.accept_current()
        return replace(self, step=frontal.block.predict(self.mix, self.step))

    def term_of(self, part: "Part") -> Array:
        return part.block.predict(self.mix, self.step)

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.block.reduce_prediction(self.step, total)

    def estimate(self, oracle: LocalOracle) -> Array | None:
        state = state_of(oracle)
        assert state.current
        return None if state.relaxed else own_estimate(oracle, state.current.border)


class Correct(PathQuery, frozen=True):
    kind = "correct"
    carried: ClassVar = {"steps": 2}

    mixes: list[Mix]
    steps: Array  # It has a row for each mix.

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        fit = 0 < len(self.mixes) <= MOST_DIRECTIONS and all(map(_is_a_mix, self.mixes))
        return fit and self.steps.shape[:1] == (len(self.mixes),) and state_of(oracle).active.second_order is not None

    def complete(self, frontal: "Frontal") -> Self:
        return replace(self, steps=frontal.block.correct(self.mixes, self.steps))

    def term_of(self, part: "Part") -> Array:
        return part.block.correct(self.mixes, self.steps)


class Advance(MoveQuery, frozen=True):
    kind = "advance"
    carried: ClassVar = {"border": 1}

    choice: int  # among the last Correct's mixes
    length: float
    regularisation: Regularisation
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return 0 <= self.choice < len(state_of(oracle).active.steps)

    def complete(self, frontal: "Frontal") -> Self:
        return replace(self, border=frontal.block.advance(self.choice, self.length, self.regularisation, self.border))

    def term_of(self, part: "Part") -> Array:
        return part.block.advance(self.choice, self.length, self.border, self.regularisation)


class BeginPolishing(MoveQuery, frozen=True):
    kind = "activate"

    regularisation: Regularisation
    balance: float  # the variables' scaled size over the forces'

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.previous is not None

    def complete(self, frontal: "Frontal") -> Self:
        frontal.block.begin_polishing(self.regularisation)
        return self

    def term_of(self, part: "Part") -> Array:
        return part.block.begin_polishing(self.regularisation, self.balance)


class Reactivate(MoveQuery, frozen=True):
    """It begins the steps on an active set at the point that the agents stand on, such as their last answer."""

    kind = "reactivate"

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).polished is not None

    def term_of(self, part: "Part") -> Array:
        return part.block.reactivate()


class Polish(MoveQuery, frozen=True):
    kind = "polish"
    carried: ClassVar = {"step": 1, "border": 1}

    mix: Mix
    step: Array = carried_field()
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return _is_a_mix(self.mix) and not self.mix.corrector and state_of(oracle).active.polished is not None

    def complete(self, frontal: "Frontal") -> Self:
        step, border = frontal.block.polish(self.mix, self.step, self.border)
        return replace(self, step=step, border=border)

    def term_of(self, part: "Part") -> Array:
        return part.block.polish(self.mix, self.step, self.border)
