"""The passes of Newton's method and of its verification, for smooth costs that say which entries they use.

elimination/smooth completes and reduces them. They are asked only where each agent has a front.
"""

from collections.abc import Generator
from typing import Any, ClassVar, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.aggregation.blocks import frontal_of
from nrc_agent.aggregation.elimination import Blamed, Elimination, carried_field, task_estimate
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.flaws import CountFlaws
from nrc_agent.aggregation.queries.optimality import Lagrangian, SumLagrangian
from nrc_agent.aggregation.queries.values import MOST_POINTS
from nrc_agent.aggregation.queries.violations import count_violations
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.costs.differences import Box
from nrc_agent.elimination.smooth.front import SmoothFront
from nrc_agent.elimination.smooth.records import (
    NEWTON_LAYOUT,
    OPTIMALITY_LAYOUT,
    SOLVED_FOR,
    NewtonSums,
    NewtonTerm,
    OptimalitySums,
    OptimalityTerm,
    SmoothState,
    StepSums,
    newton_size,
)


class OwnSmoothFront(Struct, dict=True):
    """The front itself holds factorisations, and so is made again after a restart."""

    state: SmoothState


def _front_of(oracle: LocalOracle) -> SmoothFront:
    assert oracle.front
    kept = oracle.recall(OwnSmoothFront) or OwnSmoothFront(SmoothState(oracle.front.start))
    if "front" not in vars(kept):
        vars(kept)["front"] = SmoothFront(oracle.front, 1 + oracle.agent, kept.state)
        oracle.keep(kept)
    front: SmoothFront = vars(kept)["front"]
    return front


def _held_box(oracle: LocalOracle) -> Box:
    assert oracle.front
    held = oracle.places.held
    return Box(oracle.front.region.lower[held], oracle.front.region.upper[held])


class SmoothQuery(Elimination, frozen=True):
    kind = "smooth"  # It is never asked itself.

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return oracle.front is not None and not oracle.cost.is_conic

    def completed(self, oracle: LocalOracle) -> Self:
        return self.complete(_front_of(oracle))

    def reduced(self, oracle: LocalOracle, total: Array) -> Array:
        front = _front_of(oracle)
        term = self.eliminate(front, total)
        oracle.keep(Blamed(front.blamed))
        return term

    def at_the_top(self, front: SmoothFront) -> Generator[Query, Any, Array]:
        """Asks it from the root's task, whose front that is. Only numbers are left of the total."""
        completed = self.complete(front)
        return completed.eliminate(front, (yield completed))

    def complete(self, front: SmoothFront) -> Self:
        raise NotImplementedError

    def eliminate(self, front: SmoothFront, total: Array) -> Array:
        raise NotImplementedError


class TryStep(SmoothQuery, frozen=True):
    """It evaluates the costs at that multiple of Newton's step from the iterate, and eliminates the Hessian there."""

    kind = "try-step"
    carried: ClassVar = {"iterate": 1, "step": 1, "point": 1}
    layout = NEWTON_LAYOUT

    accepts_trial: bool  # The point of the last trial is the iterate from now on.
    length: float
    damping: float
    iterate: Array = carried_field()
    step: Array = carried_field()
    point: Array = carried_field()

    def complete(self, front: SmoothFront) -> Self:
        step = front.step(self.accepts_trial, self.step)
        point = front.try_point(self.length * step, self.damping, self.point)
        return replace(self, iterate=front.places.completed(self.iterate, front.state.point), step=step, point=point)

    def term(self, oracle: LocalOracle) -> Array:
        cost = oracle.cost
        try:
            value = cost.value(self.point)
            gradient, hessian = cost.newton(self.point)
        except (NotFinite, OutsideDomain):
            return np.full(newton_size(oracle.n), np.nan)
        return NewtonTerm(NewtonSums(value, abs(value)), gradient, hessian.diagonal(), 0 * gradient, hessian).as_term()

    def eliminate(self, front: SmoothFront, total: Array) -> Array:
        return front.reduce_newton(self.point - self.iterate, total)

    def estimate(self, oracle: LocalOracle) -> Array:
        return self.iterate


class SumAlongStep(SmoothQuery, frozen=True):
    """It sums the costs at multiples of Newton's step. The last number is the square of that step's relative size."""

    kind = "along-step"
    carried: ClassVar = {"iterate": 1, "step": 1}

    accepts_trial: bool
    multiples: Array
    iterate: Array = carried_field()
    step: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return super().is_in_turn(oracle) and self.multiples.ndim == 1 and len(self.multiples) < MOST_POINTS

    def complete(self, front: SmoothFront) -> Self:
        step = front.step(self.accepts_trial, self.step)
        return replace(self, iterate=front.places.completed(self.iterate, front.state.point), step=step)

    def term(self, oracle: LocalOracle) -> Array:
        points = np.clip(self.iterate + np.outer(self.multiples, self.step), *_held_box(oracle))
        return np.array([*map(oracle.cost.trial_value, points), 0.0])

    def eliminate(self, front: SmoothFront, total: Array) -> Array:
        total[-1] += front.relative_square(self.step)
        return total

    def estimate(self, oracle: LocalOracle) -> Array:
        return self.iterate


class SumOptimality(SmoothQuery, frozen=True):
    """It sums the terms of the optimality conditions at the proposed x, and eliminates the Lagrangian's Hessian."""

    kind = "front-lagrangian"
    carried: ClassVar = {"x": 1}
    layout = OPTIMALITY_LAYOUT

    by_interior_point: bool  # That method has proposed x. Otherwise x is the point of Newton's last trial.
    tolerance: float
    size: float  # This is about the norm of x.
    x: Array = carried_field()

    def completed(self, oracle: LocalOracle) -> Self:
        if self.by_interior_point:
            _front_of(oracle).state.point = frontal_of(oracle).proposal()
        return super().completed(oracle)

    def complete(self, front: SmoothFront) -> Self:
        if not self.by_interior_point:
            front.accept_trial()
        return replace(self, x=front.begin_check(self.tolerance, self.size, self.x))

    def term(self, oracle: LocalOracle) -> Array:
        whole = SumLagrangian(self.x, *_held_box(oracle), self.tolerance, full_hessian=True)
        return optimality_term(Lagrangian.from_total(whole.term(oracle), oracle.n, full_hessian=True))

    def eliminate(self, front: SmoothFront, total: Array) -> Array:
        return front.reduce_optimality(total)

    def estimate(self, oracle: LocalOracle) -> Array:
        return self.x


def optimality_term(own: Lagrangian) -> Array:
    sums = OptimalitySums(own.violations, own.gap, own.differenced)
    vectors = np.array([own.gradient, own.restoring, own.correction, own.terms, own.noise])
    reductions = np.zeros((SOLVED_FOR, len(own.gradient)))
    return OptimalityTerm(sums, vectors, own.hessian.diagonal(), reductions, own.hessian).as_term()


class JudgeStep(SmoothQuery, frozen=True):
    """It solves for the Newton step from the proposed x, and each front judges its own entries of that."""

    kind = "front-step"
    carried: ClassVar = {"solutions": 2}

    size: float  # This is the norm of x.
    solutions: Array

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return super().is_in_turn(oracle) and self.solutions.shape[:1] == (SOLVED_FOR,)

    def complete(self, front: SmoothFront) -> Self:
        return replace(self, solutions=front.solutions(self.solutions))

    def term(self, oracle: LocalOracle) -> Array:
        return np.zeros(len(StepSums._fields))

    def eliminate(self, front: SmoothFront, total: Array) -> Array:
        return total + front.judged(self.solutions, self.size)


class HandOver(Query, frozen=True):
    """Each front's next attempt of the interior-point method is to begin at the point of Newton's last trial."""

    kind = "hand-over"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.front is not None

    def term(self, oracle: LocalOracle) -> Array:
        if trial := _front_of(oracle).state.trial:
            frontal_of(oracle).state.estimate = trial.point
        return np.zeros(0)


class CountOwnFlaws(Query, frozen=True):
    """It is `CountFlaws`, at the entries that each agent holds of the task's estimate."""

    kind = "front-flaws"

    least_error: float

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.front is not None

    def term(self, oracle: LocalOracle) -> Array:
        return CountFlaws(task_estimate(oracle), *_held_box(oracle), self.least_error).term(oracle)


class CountOwnViolations(Query, frozen=True):
    """It is `CountViolations` likewise."""

    kind = "front-violations"

    def term(self, oracle: LocalOracle) -> Array:
        return np.array([count_violations(oracle, task_estimate(oracle))], dtype=float)
