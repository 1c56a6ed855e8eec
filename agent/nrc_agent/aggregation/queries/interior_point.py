"""The passes of the interior-point method. conic/block.py does the work, and conic/records.py lays out the terms."""

from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.blocks import Blocks, parts_of
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import MOST_DIRECTIONS, RIGHT_SIDES, BlockState, Mix, Regularisation

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part


class PartQuery(Query, frozen=True):
    """An agent's term is the sum of its parts'. The root adds that of the constraints which all agents know."""

    kind = "blocks"  # never asked itself

    def is_valid(self, oracle: LocalOracle) -> bool:
        return False

    def term(self, oracle: LocalOracle) -> Array:
        return np.asarray(np.sum([self.term_of(part) for part in parts_of(oracle)], axis=0))

    def term_of(self, part: "Part") -> Array:
        raise NotImplementedError


def state_of(oracle: LocalOracle) -> BlockState:
    """An agent's parts are all at the same stage, so the first shows whether a query comes in its turn."""
    kept = oracle.recall(Blocks)
    return kept.states[0] if kept else BlockState()


def _are_borders(oracle: LocalOracle, *arrays: Array) -> bool:
    """In phase I the border has one entry more than an estimate has."""
    size = oracle.n + (state_of(oracle).relaxed is not None)
    return all(array.shape == (size,) for array in arrays)


def _fits(mix: Mix, oracle: LocalOracle) -> bool:
    return mix.weights.shape == (RIGHT_SIDES,) and _are_borders(oracle, mix.border)


class Equilibrate(PartQuery, frozen=True):
    kind = "equilibrate"

    border: Array
    common_fit: Array  # After the first pass, it has the logarithms that the last one gave. In the first it is empty.
    is_relaxed: bool  # This pass, and those that follow, are for phase I.

    def is_valid(self, oracle: LocalOracle) -> bool:
        size = oracle.n + self.is_relaxed
        fits = self.border.shape == (size,) and self.common_fit.shape in ((0,), (size + 1,))
        is_in_turn = not self.is_relaxed or state_of(oracle).current is not None
        return oracle.n <= limits.FULL_HESSIAN_DIMENSION and fits and is_in_turn

    def term_of(self, part: "Part") -> Array:
        part.choose_problem(self.is_relaxed)
        common_fits = [*part.block.state.common_fits, self.common_fit] if len(self.common_fit) else []
        return part.block.equilibrate(self.border, common_fits)


class Begin(PartQuery, frozen=True):
    kind = "begin"

    logarithms: Array  # of the units of x and of the coupling constraints
    cost_logarithm: float
    border: Array
    size: float
    force: float

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.origin is not None and _are_borders(oracle, self.logarithms, self.border)

    def term_of(self, part: "Part") -> Array:
        return part.block.begin(np.append(self.logarithms, self.cost_logarithm), self.border, self.size, self.force)


class Predict(PartQuery, frozen=True):
    kind = "predict"

    mix: Mix

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.current is not None and _fits(self.mix, oracle) and not self.mix.corrector

    def term_of(self, part: "Part") -> Array:
        return part.block.predict(self.mix)


class Correct(PartQuery, frozen=True):
    kind = "correct"

    mixes: list[Mix]

    def is_valid(self, oracle: LocalOracle) -> bool:
        fit = 0 < len(self.mixes) <= MOST_DIRECTIONS and all(_fits(mix, oracle) for mix in self.mixes)
        return fit and state_of(oracle).active.second_order is not None

    def term_of(self, part: "Part") -> Array:
        return part.block.correct(self.mixes)


class Advance(PartQuery, frozen=True):
    kind = "advance"

    choice: int  # among the last Correct's mixes
    length: float
    border: Array
    regularisation: Regularisation

    def is_valid(self, oracle: LocalOracle) -> bool:
        return 0 <= self.choice < len(state_of(oracle).active.steps) and _are_borders(oracle, self.border)

    def term_of(self, part: "Part") -> Array:
        return part.block.advance(self.choice, self.length, self.border, self.regularisation)


class BeginPolishing(PartQuery, frozen=True):
    kind = "activate"

    regularisation: Regularisation
    balance: float  # the variables' scaled size over the forces'

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.previous is not None

    def term_of(self, part: "Part") -> Array:
        return part.block.begin_polishing(self.regularisation, self.balance)


class Polish(PartQuery, frozen=True):
    kind = "polish"

    mix: Mix
    border: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        fits = _fits(self.mix, oracle) and _are_borders(oracle, self.border) and not self.mix.corrector
        return fits and state_of(oracle).active.polished is not None

    def term_of(self, part: "Part") -> Array:
        return part.block.polish(self.mix, self.border)
