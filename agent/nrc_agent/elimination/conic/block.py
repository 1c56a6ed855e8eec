"""A front's work in the passes that follow the central path. conic/block.py is a part's work in the same passes.

Each pass has two halves here. On the way down, a method is `given` the values of the separator, and returns those of
the whole front. On the way up, one takes the total over the front, and returns the term for the parent.
"""

from collections.abc import Sequence

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.equilibration import border_units
from nrc_agent.conic.records import Mix, Prediction, Reduced, Regularisation, UnitsFit
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.resolve import START_MARGIN, inside_bounds
from nrc_agent.elimination.conic.records import Assembled, FrontalBlockState
from nrc_agent.elimination.conic.system import FrontalSystem
from nrc_agent.elimination.conic.units import FrontalFit
from nrc_agent.elimination.places import Places

_MARGIN = 0.5  # The first iterate is inside the bounds by this scaled distance.


def first_state(places: Places, region: Region, start: Array, given: Array) -> FrontalBlockState:
    inside = _inside(region, start, START_MARGIN * np.maximum(np.abs(start), 1.0))
    return FrontalBlockState(start, places.completed(given, inside))


def _inside(region: Region, border: Array, margins: Array) -> Array:
    shared = len(region.l1)
    return np.append(inside_bounds(region, border[:shared], margins[:shared]), border[shared:])


class FrontalBlock:
    """`region` has the bounds of the front's variables. `agents` have a share of any table."""

    def __init__(self, places: Places, region: Region, agents: int, draw: int, state: FrontalBlockState) -> None:
        self.places = places
        self.region = region
        self.shared = len(region.l1)
        self.state = state
        self._agents = agents
        self._draw = draw
        self._fitted: tuple[Array, FrontalFit] | None = None
        self._units: tuple[Array, tuple[Array, float]] | None = None
        self._factored: FrontalSystem | None = None

    @property
    def units(self) -> tuple[Array, float]:
        """The units of the front's entries, and that of the cost."""
        logarithms = self.state.logarithms
        assert logarithms is not None
        if not self._units or self._units[0] is not logarithms:
            self._units = logarithms, border_units(logarithms, self.shared)
        return self._units[1]

    # The start.

    def reduce_fit(self, total: Array) -> Array:
        if not np.isfinite(total).all():
            return np.full(UnitsFit.size(len(self.places.separator) + 1), np.nan)
        self.state.fit = total
        return self._fit().reduced(self.state.logarithms).as_term()

    def take_fit(self, given: Array, cost_logarithm: float) -> Array:
        """Returns the logarithms of the front's units."""
        self.state.logarithms = self._fit().logarithms(np.append(given, cost_logarithm))
        return self.state.logarithms[:-1]

    def _fit(self) -> FrontalFit:
        total = self.state.fit
        assert total is not None
        if not self._fitted or self._fitted[0] is not total:
            self._fitted = total, FrontalFit(total, self.places, self.shared, self._agents)
        return self._fitted[1]

    def begin(self, given: Array, size: float, force: float, at_origin: bool) -> Array:
        """The costs are known to be finite `at_origin`, but that may be too near to a bound."""
        state = self.state
        own = state.origin if at_origin else _inside(self.region, state.start, _MARGIN * size * self.units[0])
        state.current = Assembled(self.places.completed(given, own), Regularisation.under(force))
        return state.current.border

    # An iteration.

    def predict(self, mix: Mix, given: Array) -> Array:
        state = self.state
        state.fit = state.polished = self._fitted = None
        state.previous = state.current
        return self._system_at(state.current).step(mix, None, given)

    def reduce_prediction(self, step: Array, total: Array) -> Array:
        summed = Prediction.from_total(total)
        self.state.corrector = summed.corrector
        return self._system_at(self.state.current).reduced_prediction(summed, step).as_term()

    def correct(self, mixes: Sequence[Mix], given: Array) -> Array:
        state = self.state
        system = self._system_at(state.current)
        state.steps = np.array([system.step(mix, state.corrector, row) for mix, row in zip(mixes, given, strict=True)])
        return state.steps

    def advance(self, choice: int, length: float, regularisation: Regularisation, given: Array) -> Array:
        """Takes a step from the point of the last prediction, so that a shorter one can take its place."""
        state = self.state
        assert state.previous and state.steps is not None
        state.previous = Assembled(state.previous.border, state.previous.regularisation)
        border = state.previous.border
        if length:  # A step that is given up may not be finite.
            border = self._moved(border, length * state.steps[choice], given)
        state.current = Assembled(border, regularisation)
        return border

    def _moved(self, border: Array, step: Array, given: Array) -> Array:
        return self.places.completed(given, self.within_bounds(border + step * self.units[0]))

    def within_bounds(self, border: Array) -> Array:
        return np.append(self.region.clipped(border[: self.shared]), border[self.shared :])

    # Newton steps on the active constraints.

    def begin_polishing(self, regularisation: Regularisation) -> None:
        assert self.state.current
        self.state.polished = Assembled(self.state.current.border, regularisation)

    def polish(self, mix: Mix, given_step: Array, given_border: Array) -> tuple[Array, Array]:
        """Returns the step, and the border at its end."""
        polished = self.state.polished
        assert polished
        step = self._system_at(polished).step(mix, None, given_step)
        self.state.polished = Assembled(self._moved(polished.border, step, given_border), polished.regularisation)
        return step, self.state.polished.border

    # The reduced system.

    def reduce(self, total: Array) -> Array:
        """Returns the `Reduced` at the point that has just been reached."""
        if not np.isfinite(total).all():
            return np.full(Reduced.size(len(self.places.separator)), np.nan)
        reached = self.state.proposed
        reached.total = total
        return self._system_at(reached).reduced().as_term()

    def _system_at(self, at: Assembled | None) -> FrontalSystem:
        assert at
        if not self._factored or self._factored.at is not at:
            self._factored = FrontalSystem(at, self.places, self.shared, self.units[0], self._draw)
        return self._factored
