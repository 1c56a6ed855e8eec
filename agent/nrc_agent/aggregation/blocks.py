"""An agent's parts of the conic programme: its cost, and its private constraints if it has any."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import BlockState, Iterate
from nrc_agent.costs.base import ConicCost

if TYPE_CHECKING:
    from nrc_agent.conic.block import Block

ROOTS_DRAW = 0  # the agents' blocks count on from it


class Blocks(Struct, dict=True):
    """The blocks themselves hold factorisations, and so are made again after a restart."""

    states: list[BlockState]


def blocks_of(oracle: LocalOracle) -> "list[Block]":
    kept = oracle.recall(Blocks) or Blocks([])
    if "blocks" not in vars(kept):
        blocks = vars(kept)["blocks"] = _new_blocks(oracle, kept.states)
        kept.states = [block.state for block in blocks]
        oracle.keep(kept)
    found: list[Block] = vars(kept)["blocks"]
    return found


def _new_blocks(oracle: LocalOracle, states: list[BlockState]) -> "list[Block]":
    from nrc_agent.conic.block import Block
    from nrc_agent.conic.programme import Programme
    from nrc_agent.constraints.programmes import ConstraintsProgramme, CostProgramme

    cost = oracle.centred_cost
    programmes: list[Programme] = [cost.programme() if isinstance(cost, ConicCost) else CostProgramme(cost, oracle.n)]
    if oracle.constraints:
        programmes.append(ConstraintsProgramme(oracle.constraints, oracle.centring, oracle.n))
    states = states or [BlockState() for _ in programmes]
    draw = ROOTS_DRAW + 1 + oracle.agent  # only a cost has private variables to probe
    return [Block(programme, draw, state) for programme, state in zip(programmes, states, strict=True)]


def private_multipliers(oracle: LocalOracle) -> Array:
    """Those that the solver proposes for the agent's own constraints. That of an inequality is never negative."""
    assert oracle.constraints
    kept = oracle.recall(Blocks)
    point = kept.states[-1].proposed if kept else None
    values = point.z if point else np.zeros(len(oracle.constraints.names))
    return np.where(oracle.constraints.equal, values, np.maximum(values, 0.0))


def proposed_point(oracle: LocalOracle) -> Iterate | None:
    """Returns the point that the solver now proposes for the agent's cost."""
    kept = oracle.recall(Blocks)
    return kept.states[0].proposed if kept else None


def private_variables(oracle: LocalOracle) -> Array | None:
    point = proposed_point(oracle)
    return point.private if point else None
