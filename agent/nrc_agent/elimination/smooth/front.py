"""One front through Newton's method and the verification.

On the way down, a method is `given` the values of the separator, and returns those of the whole front. On the way up,
one takes the total over the front, and returns the term for the parent.
"""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.elimination.problem import FrontProblem
from nrc_agent.elimination.smooth.newton import FrontalNewton
from nrc_agent.elimination.smooth.optimality import FrontalOptimality
from nrc_agent.elimination.smooth.records import Checked, Evaluated, SmoothState, newton_size, optimality_size


class SmoothFront:
    """All that it must remember is in `state`. `blamed` has the places of the entries that its last pass doubted."""

    def __init__(self, front: FrontProblem, draw: int, state: SmoothState) -> None:
        self.places = front.places
        self.state = state
        self.blamed: list[int] = []
        self._region = front.region
        self._draw = draw
        self._factored: list[FrontalNewton] = []  # These are for the iterate and the trial.
        self._optimality: FrontalOptimality | None = None

    # Newton's method.

    def accept_trial(self) -> None:
        state = self.state
        assert state.trial
        state.base = state.trial
        state.point = state.base.point

    def step(self, accepts_trial: bool, given: Array) -> Array:
        """Returns the step from the iterate, which the last trial may first become. Before there is one, it is 0."""
        state = self.state
        if accepts_trial:
            self.accept_trial()
        return self._newton_at(state.base).step(given) if state.base else np.zeros(self.places.size)

    def try_point(self, step: Array, damping: float, given: Array) -> Array:
        own = self._region.clipped(self.state.point + step)
        self.state.trial = Evaluated(self.places.completed(given, own), damping)
        return self.state.trial.point

    def reduce_newton(self, step: Array, total: Array) -> Array:
        if not np.isfinite(total).all():
            return np.full(newton_size(len(self.places.separator)), np.nan)
        trial = self.state.trial
        assert trial
        trial.total = total
        newton = self._newton_at(trial)
        self.blamed = [] if newton.is_definite else self.places.eliminated.tolist()
        first_slope = self._newton_at(self.state.base).slope_along(step) if self.state.base else 0.0
        return newton.reduced(step, first_slope).as_term()

    def relative_square(self, step: Array) -> float:
        assert self.state.base
        return self._newton_at(self.state.base).relative_square(step)

    def _newton_at(self, at: Evaluated) -> FrontalNewton:
        state = self.state
        self._factored = [one for one in self._factored if one.at is state.base or one.at is state.trial]
        if not any(one.at is at for one in self._factored):
            self._factored.append(FrontalNewton(at, self.places, self._region))
        return next(one for one in self._factored if one.at is at)

    # The verification.

    def begin_check(self, tolerance: float, size: float, given: Array) -> Array:
        self.state.checked = Checked(self.places.completed(given, self.state.point), tolerance, size)
        return self.state.checked.point

    def reduce_optimality(self, total: Array) -> Array:
        if not np.isfinite(total).all():
            return np.full(optimality_size(len(self.places.separator)), np.nan)
        assert self.state.checked
        self.state.checked.total = total
        return self._present_optimality().reduced().as_term()

    def solutions(self, given: Array) -> Array:
        return self._present_optimality().solutions(given)

    def judged(self, solutions: Array, size: float) -> Array:
        sums, too_far = self._present_optimality().judged(solutions, size)
        self.blamed = self.places.eliminated[too_far].tolist()
        return np.array(sums)

    def _present_optimality(self) -> FrontalOptimality:
        checked = self.state.checked
        assert checked
        if not self._optimality or self._optimality.at is not checked:
            self._optimality = FrontalOptimality(checked, self.places, self._region, self._draw)
        return self._optimality
