"""An agent's parts of the conic programme: its cost, and its private constraints if it has any."""

from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import ROOTS_DRAW, BlockState, Iterate
from nrc_agent.costs.base import ConicCost
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.elimination.conic.records import FrontalState

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part
    from nrc_agent.elimination.conic.frontal import Frontal


class Blocks(Struct, dict=True):
    """The parts themselves hold factorisations, and so are made again after a restart."""

    states: list[BlockState]


def parts_of(oracle: LocalOracle) -> "list[Part]":
    kept = oracle.recall(Blocks) or Blocks([])
    if "parts" not in vars(kept):
        parts = vars(kept)["parts"] = _new_parts(oracle, kept.states)
        kept.states = [part.state for part in parts]
        oracle.keep(kept)
    found: list[Part] = vars(kept)["parts"]
    return found


def _new_parts(oracle: LocalOracle, states: list[BlockState]) -> "list[Part]":
    from nrc_agent.conic.part import Part
    from nrc_agent.conic.programme import Programme
    from nrc_agent.constraints.programmes import ConstraintsProgramme, CostProgramme

    cost = oracle.centred_cost
    programmes: list[Programme] = [cost.programme() if isinstance(cost, ConicCost) else CostProgramme(cost, oracle.n)]
    if oracle.constraints:
        programmes.append(ConstraintsProgramme(oracle.constraints, oracle.centring, oracle.n))
    states = states or [BlockState() for _ in programmes]
    draw = ROOTS_DRAW + 1 + oracle.agent  # only a cost has private variables to probe
    return [Part(programme, draw, state) for programme, state in zip(programmes, states, strict=True)]


class OwnFrontal(Struct, dict=True):
    """The front itself is made again after a restart, as the parts are."""

    state: FrontalState
    part: BlockState


def frontal_of(oracle: LocalOracle) -> "Frontal":
    from nrc_agent.elimination.conic.frontal import Frontal

    front = oracle.front
    assert front
    kept = oracle.recall(OwnFrontal) or OwnFrontal(FrontalState(front.start), BlockState())
    if "frontal" not in vars(kept):
        draw = ROOTS_DRAW - 1 - oracle.agent
        # No table is ever held in parts, so the count of agents that share one does not matter.
        vars(kept)["frontal"] = Frontal(front, oracle.centring, 1, draw, kept.state, kept.part)
        oracle.keep(kept)
    found: Frontal = vars(kept)["frontal"]
    return found


def hand_to(oracle: LocalOracle, part: "Part", frontal: "Frontal | None") -> None:
    """Gives the agent the part and the front of an earlier solve, in place of new ones."""
    blocks = Blocks([part.state])
    vars(blocks)["parts"] = [part]
    oracle.keep(blocks)
    if frontal:
        own = OwnFrontal(frontal.state, frontal.part.state if frontal.part else BlockState())
        vars(own)["frontal"] = frontal
        oracle.keep(own)


def own_estimate(oracle: LocalOracle, border: Array) -> Array:
    """Returns the entries that the agent holds, at the proposed private variables and that part of the border."""
    point = proposed_point(oracle)
    assert point
    return oracle.cost.held_entries(point.private, border) if isinstance(oracle.cost, CoupledCost) else border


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
