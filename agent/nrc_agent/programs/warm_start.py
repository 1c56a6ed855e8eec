"""What one agent keeps of an answer, so that the next problem of the same shape can begin there.

It keeps its part and its front, with their units, the point and the active set. The root keeps its task's front too.
tasks/interior_point/active_set.py has the method that begins from those.
"""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.blocks import frontal_of, hand_to, parts_of
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import Reactivate
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import TINY, Array
from nrc_agent.conic.part import Part
from nrc_agent.conic.programme import QuadraticProgramme
from nrc_agent.conic.records import BlockState, Polished, Regularisation, Units
from nrc_agent.elimination.conic.frontal import Frontal
from nrc_agent.elimination.conic.records import Assembled, FrontalBlockState, FrontalState
from nrc_agent.methods.interior_point import InteriorPoint
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.active_set import from_last_answer
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.minimise import minimise, working_tolerance
from nrc_agent.tasks.task import Task

_DRIFT = 1e3  # Once the data have grown or shrunk by this factor, the units must be fitted again.


def _regularisation(last: Regularisation, is_tie: bool) -> Regularisation:
    """If the last answer needed a smaller dual δ than usual, the next one will need it too."""
    if is_tie:
        return Regularisation.for_active_set(last.least_force)
    usual = Regularisation.for_unique_answer(last.least_force)
    return replace(usual, dual=min(usual.dual, last.dual))


def _answer_of(part: Part, is_tie: bool) -> BlockState:
    """An answer that was not polished is an interior point. Its active rows have a slack below their multiplier."""
    state = part.state
    units = part.units
    if polished := state.polished:
        polished = replace(polished, regularisation=_regularisation(polished.regularisation, is_tie))
    else:
        point = state.current
        assert point and state.regularisation
        is_active = part.programme.cones.is_equality | (point.s * units.cost < point.z * units.rows**2)
        polished = Polished(point, is_active.astype(float), _regularisation(state.regularisation, is_tie))
    return BlockState(units=units, polished=polished)


class _KeptFront:
    def __init__(self, frontal: Frontal, is_tie: bool) -> None:
        self._frontal = frontal
        self._part = frontal.part and _answer_of(frontal.part, is_tie)
        state = frontal.block.state
        self._block = FrontalBlockState(state.start, state.origin, logarithms=state.logarithms)
        self._border = state.proposed.border
        self._regularisation = _regularisation(state.proposed.regularisation, is_tie)

    def restored(self) -> Frontal:
        """A later solve may have changed the front's state, and then have come to nothing."""
        frontal = self._frontal
        block = replace(self._block, polished=Assembled(self._border, self._regularisation))
        frontal.state = FrontalState(block.start, block)
        if frontal.part and self._part:
            frontal.part.begin_again(frontal.part.programme, replace(self._part))
        return frontal


def _sizes_of_data(programme: QuadraticProgramme, units: Units) -> Array:
    """Returns the largest scaled constant, gradient and coefficient of each matrix."""
    at = programme.at_origin
    of_variables = np.append(units.private, units.border[: programme.shared])
    of_couplings = units.cost / units.border[programme.shared :]
    sizes = at.matrices.absolute
    scaled = (
        np.append(at.row_values / units.rows, at.coupling_values / of_couplings),
        at.gradient * of_variables / units.cost,
        sizes.hessian @ of_variables * of_variables / units.cost,
        np.append(sizes.rows @ of_variables / units.rows, sizes.coupling @ of_variables / of_couplings),
    )
    return np.array([np.abs(numbers).max(initial=TINY) for numbers in scaled])


class LastAnswer:
    """`oracle` and `context` are those of a solve that has converged. It began at `earlier`, if that is given."""

    def __init__(
        self, oracle: LocalOracle, context: TaskContext | None, is_tie: bool, earlier: "LastAnswer | None"
    ) -> None:
        (self._part,) = parts_of(oracle)
        self._state = _answer_of(self._part, is_tie)
        has_own_front = oracle.front is not None and len(oracle.places.eliminated) > 0
        self._front = _KeptFront(frontal_of(oracle), is_tie) if has_own_front else None
        self._top = context.parts if context else None
        self._top_front = _KeptFront(self._top.frontal, is_tie) if self._top else None
        programme = self._part.programme
        assert isinstance(programme, QuadraticProgramme)
        self._programme = programme
        has_same_units = earlier is not None and earlier._state.units is self._part.units
        self._fitted_sizes: Array = (
            earlier._fitted_sizes if earlier and has_same_units else _sizes_of_data(programme, self._part.units)
        )

    def suits(self, programme: QuadraticProgramme) -> bool:
        """Returns whether the next problem has the same shape, only linear constraints, and about the same units."""
        last = self._programme
        if (programme.private, programme.cones.size) != (last.private, last.cones.size):
            return False
        if not (programme.cones.is_polyhedral and np.array_equal(programme.cones.is_equality, last.cones.is_equality)):
            return False
        assert self._state.units
        sizes = _sizes_of_data(programme, self._state.units)
        # Data that were far below the units have not set them, so it does not matter how those change.
        fitted = np.where(self._fitted_sizes < 1 / _DRIFT, 0.0, self._fitted_sizes)
        return bool(((sizes >= fitted / _DRIFT) & (sizes <= np.maximum(fitted, 1.0) * _DRIFT)).all())

    def hand_to(self, oracle: LocalOracle, programme: QuadraticProgramme) -> None:
        self._part.begin_again(programme, replace(self._state))
        hand_to(oracle, self._part, self._front.restored() if self._front else None)

    def top(self) -> Parts:
        assert self._top and self._top_front
        self._top_front.restored()
        return self._top


@dataclass(frozen=True)
class WarmInteriorPoint(InteriorPoint):
    """It tries the active set of the `last` answer first. `programme` is the agent's new one, which that suits."""

    last: LastAnswer = field(kw_only=True)
    programme: QuadraticProgramme = field(kw_only=True)

    def first_query(self, oracle: LocalOracle) -> Query:
        self.last.hand_to(oracle, self.programme)
        return Reactivate()

    def task(self, context: TaskContext) -> Task[Solution]:
        context.parts = self.last.top()
        solution = yield from from_last_answer(context.parts, working_tolerance(context))
        return solution or (yield from minimise(context, prefer_interior_point=True))
