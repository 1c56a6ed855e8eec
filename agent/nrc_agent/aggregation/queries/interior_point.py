"""The passes of the interior-point method. conic/block.py does the work, and conic/records.py lays out the terms."""

from typing import TYPE_CHECKING

import numpy as np

from nrc_agent.aggregation.blocks import Blocks, blocks_of
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.violations import Violated
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import MOST_DIRECTIONS, RIGHT_SIDES, BlockState, Mix, Regularisation

if TYPE_CHECKING:
    from nrc_agent.conic.block import Block


class BlockQuery(Query, frozen=True):
    """An agent's term is the sum of its blocks'. The root adds that of the constraints which all agents know."""

    kind = "blocks"  # never asked itself

    def is_valid(self, oracle: LocalOracle) -> bool:
        return False

    def term(self, oracle: LocalOracle) -> Array:
        return np.asarray(np.sum([self.term_of(block) for block in blocks_of(oracle)], axis=0))

    def term_of(self, block: "Block") -> Array:
        raise NotImplementedError


def state_of(oracle: LocalOracle) -> BlockState:
    """An agent's blocks are all at the same stage, so the first shows whether a query comes in its turn."""
    kept = oracle.recall(Blocks)
    return kept.states[0] if kept else BlockState()


def _fits(mix: Mix, oracle: LocalOracle) -> bool:
    return mix.weights.shape == (RIGHT_SIDES,) and mix.border.shape == (oracle.n,)


class Equilibrate(BlockQuery, frozen=True):
    kind = "equilibrate"

    border: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.n <= limits.FULL_HESSIAN_DIMENSION

    def term_of(self, block: "Block") -> Array:
        return block.equilibrate(self.border)


class Begin(BlockQuery, frozen=True):
    kind = "begin"

    logarithms: Vector  # of the units of x and of the coupling constraints
    cost_logarithm: float
    border: Vector
    size: float
    force: float

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).origin is not None

    def term_of(self, block: "Block") -> Array:
        return block.begin(np.append(self.logarithms, self.cost_logarithm), self.border, self.size, self.force)


class Predict(BlockQuery, frozen=True):
    kind = "predict"

    mix: Mix

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).current is not None and _fits(self.mix, oracle) and not self.mix.corrector

    def term_of(self, block: "Block") -> Array:
        return block.predict(self.mix)


class Correct(BlockQuery, frozen=True):
    kind = "correct"

    mixes: list[Mix]

    def is_valid(self, oracle: LocalOracle) -> bool:
        fit = 0 < len(self.mixes) <= MOST_DIRECTIONS and all(_fits(mix, oracle) for mix in self.mixes)
        return fit and state_of(oracle).second_order is not None

    def term_of(self, block: "Block") -> Array:
        return block.correct(self.mixes)


class Advance(BlockQuery, frozen=True):
    kind = "advance"

    choice: int  # among the last Correct's mixes
    length: float
    border: Vector
    regularisation: Regularisation

    def is_valid(self, oracle: LocalOracle) -> bool:
        return 0 <= self.choice < len(state_of(oracle).steps)

    def term_of(self, block: "Block") -> Array:
        return block.advance(self.choice, self.length, self.border, self.regularisation)


class BeginPolishing(BlockQuery, frozen=True):
    kind = "activate"

    regularisation: Regularisation
    balance: float  # the variables' scaled size over the forces'

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).previous is not None

    def term_of(self, block: "Block") -> Array:
        return block.begin_polishing(self.regularisation, self.balance)


class Polish(BlockQuery, frozen=True):
    kind = "polish"

    mix: Mix
    border: Vector

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).polished is not None and _fits(self.mix, oracle) and not self.mix.corrector

    def term_of(self, block: "Block") -> Array:
        return block.polish(self.mix, self.border)


class Blame(Query, frozen=True):
    """Each agent notes which of its constraints take part in a certificate of infeasibility. It has no numbers."""

    kind = "blame"

    least: float  # scaled multiplier

    def is_valid(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).current is not None

    def term(self, oracle: LocalOracle) -> Array:
        oracle.keep(Violated([name for block in blocks_of(oracle) for name in block.blamed(self.least)]))
        return np.zeros(0)
