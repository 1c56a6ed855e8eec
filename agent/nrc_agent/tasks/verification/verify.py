"""The verification task. One pass gives the optimality conditions at x, and a second looks for the cause of a failure.

The answer must be feasible, and the Newton step from it within the tolerance (optimality.py). For users' own functions
that must hold both with their gradients and with what their values show those to be (derivatives/).
"""

import dataclasses

import numpy as np

from nrc_agent.aggregation.queries.flaws import CountFlaws
from nrc_agent.aggregation.queries.optimality import Lagrangian, SumLagrangian
from nrc_agent.common.arrays import LEAST_CURVATURE, Array, norm, scale_of
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.stationarity import BACKWARD_SHARE, SMALL_ENTRY, TIE_SHARE, is_feasible
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.pooled_cost import PooledCost
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.causes import with_flaw
from nrc_agent.tasks.verification.optimality import (
    NewtonStep,
    has_flat_direction,
    has_least_cost,
    newton_step,
    with_rows,
)
from nrc_protocol.messages import Verdict

# Totals at a point this near, in tolerances, stand for those at x. The error of that is of the second order.
_NEAR = 32
_ZERO_SHARE = 0.01  # of the tolerance, as a distance: the most by which noise may hide that x* is not quite 0
_NOISE_SHARE = 0.01  # of an error that is put down to rounding: the least that the gradient's noise must explain
_UNEXPLAINED: tuple[Verdict, ...] = ("singular", "stalled", "walled", "violated")


def verify(context: TaskContext, proposed: Solution, tolerance: float, each_entry: bool) -> Task[Solution]:
    """The same answer if it passes. `each_entry` holds each entry to the tolerance, as well as the whole of x."""
    if proposed.x is None or proposed.is_judged or context.cost.is_conic:
        return proposed
    return dataclasses.replace((yield from _verify(context, proposed, tolerance, each_entry)), is_judged=True)


def _verify(context: TaskContext, proposed: Solution, tolerance: float, each_entry: bool) -> Task[Solution]:
    verification = _Verification(context, proposed, tolerance)
    if proposed.verdict == "converged":
        return (yield from verification.check_answer(each_entry and context.full_hessian))
    if proposed.verdict == "precision" and context.cost.is_users_code:
        return (yield from verification.check_rounding())
    if proposed.verdict in _UNEXPLAINED:
        return (yield from verification.with_cause(proposed, least_error=tolerance))
    return proposed


class _Verification:
    def __init__(self, context: TaskContext, proposed: Solution, tolerance: float) -> None:
        assert proposed.x is not None
        self._context = context
        self._proposed = proposed
        self._tolerance = tolerance
        self._x = proposed.x
        self._point = context.centring.from_user(proposed.x)
        self._region = context.region or Region.free(len(proposed.x))
        self._centred_region = self._region.centred(context.centring)

    def check_answer(self, each_entry: bool) -> Task[Solution]:
        x = self._x
        lagrangian = yield from self._lagrangian()
        if lagrangian.violations:
            return (yield from self.with_cause(Solution("violated", x), least_error=self._tolerance))
        if not (is_feasible(self._region, x) and lagrangian.is_finite):
            return Solution("unverified", x)

        if lagrangian.differenced:
            unknown = norm(self._newton_step(lagrangian, slack=0.0).noise) / scale_of(x)
            if not unknown <= self._tolerance:
                return (yield from self.with_cause(Solution("precision", x, unknown), least_error=self._tolerance))
        is_tie = self._proposed.is_tie and has_flat_direction(lagrangian, self._centred_region, self._point)
        self._proposed = dataclasses.replace(self._proposed, is_tie=is_tie)
        sizes = np.abs(x) if each_entry else np.full(len(x), np.inf)
        if failure := self._failure(lagrangian, sizes):
            return (yield from self.with_cause(failure, least_error=self._tolerance))
        if lagrangian.correction.any():
            corrected = lagrangian._replace(gradient=lagrangian.gradient + lagrangian.correction)
            sizes = np.maximum(sizes, SMALL_ENTRY * _size_of_whole(x, lagrangian.hessian))
            if failure := self._failure(corrected, sizes):
                return (yield from self.with_cause(failure, least_error=0.0))
        return self._proposed

    def check_rounding(self) -> Task[Solution]:
        """To a solver, steps back and forth over a kink look like rounding. The measured noise tells them apart."""
        failure = self._proposed
        lagrangian = yield from self._lagrangian()
        if lagrangian.is_finite:
            noise = norm(self._newton_step(lagrangian, slack=0.0).noise) / scale_of(self._x)
            if noise < _NOISE_SHARE * min(failure.error, 1.0):
                failure = dataclasses.replace(failure, verdict="stalled")
        return (yield from self.with_cause(failure, least_error=self._tolerance))

    def with_cause(self, failure: Solution, least_error: float) -> Task[Solution]:
        """If the agents find a flaw in a user's function, it takes the place of a vaguer verdict."""
        if not self._context.cost.is_users_code:
            return failure
        counts = yield CountFlaws(self._x, self._region.lower, self._region.upper, least_error)
        return with_flaw(failure, counts)

    def _lagrangian(self) -> Task[Lagrangian]:
        if self._context.cost.has_table:
            lagrangian = yield from self._of_tables()
        else:
            lagrangian = self._from_last_pass() or (yield from self._sum_lagrangian(cost_terms=np.zeros(0)))
        multipliers = self._proposed.multipliers
        if multipliers is None:
            multipliers = np.zeros(len(self._centred_region.rows))
        return with_rows(lagrangian, self._centred_region, self._point, multipliers, self._tolerance)

    def _sum_lagrangian(self, cost_terms: Array) -> Task[Lagrangian]:
        full_hessian = self._context.full_hessian
        region = self._region
        total = yield SumLagrangian(self._x, region.lower, region.upper, self._tolerance, full_hessian, cost_terms)
        return Lagrangian.from_total(total, len(self._x), full_hessian)

    def _of_tables(self) -> Task[Lagrangian]:
        """The sizes of the terms are worked out from totals. A sum of each site's own would tell about that site."""
        context = self._context
        of_costs = self._from_last_pass()
        if of_costs is None:
            at = yield from PooledCost(context.full_hessian).evaluate(self._point)
            of_costs = Lagrangian.from_evaluation(at, self._point)
        if not context.has_private_constraints:
            return of_costs
        of_constraints = yield from self._sum_lagrangian(of_costs.terms / context.members)
        return of_constraints._replace(
            gradient=of_constraints.gradient + of_costs.gradient, hessian=of_constraints.hessian + of_costs.hessian
        )

    def _from_last_pass(self) -> Lagrangian | None:
        """Built-in costs need no check of their derivatives, so the totals of the solver's last pass may do."""
        context = self._context
        last = self._proposed.evaluation
        if not last or context.cost.is_users_code or context.has_private_constraints:
            return None
        reach = _NEAR * self._tolerance * scale_of(self._x) if context.full_hessian else 0.0
        is_near = norm(context.centring.step_to_user(self._point - last.point)) <= reach
        return Lagrangian.from_evaluation(last, self._point) if is_near else None

    def _newton_step(self, lagrangian: Lagrangian, slack: float) -> NewtonStep:
        """For the user's x."""
        centring = self._context.centring
        allowed = self._tolerance * scale_of(self._x)
        step, noise, bends_down = newton_step(lagrangian, self._centred_region, self._point, allowed, slack)
        noise = centring.bound_to_user(noise) + centring.rounding(self._point)
        return NewtonStep(centring.step_to_user(step), noise, bends_down)

    def _failure(self, lagrangian: Lagrangian, sizes: Array) -> Solution | None:
        """`sizes` are what the tolerance of each entry is relative to."""
        x = self._x
        tolerance = self._tolerance
        newton = self._newton_step(lagrangian, BACKWARD_SHARE * tolerance)
        moves = np.abs(newton.step)
        error = norm(moves) / scale_of(x)
        is_zero = not x.any() and (moves <= newton.noise).all() and norm(moves) <= _ZERO_SHARE * tolerance
        if self._proposed.is_tie and not newton.bends_down:
            share = TIE_SHARE * tolerance
            return (
                None
                if has_least_cost(lagrangian, self._centred_region, self._point, share)
                else Solution("unverified", x)
            )
        too_far = np.flatnonzero(~(moves <= tolerance * sizes + newton.noise))
        if (error <= tolerance or is_zero) and not len(too_far) and not newton.bends_down:
            return None
        return Solution("unverified", x, error, blamed=too_far.tolist())


def _size_of_whole(x: Array, hessian: Array) -> Array:
    """The size of the whole of x, in each entry's own units. The curvatures give the rates of exchange."""
    roots = np.sqrt(np.maximum(np.abs(hessian.diagonal() if hessian.ndim == 2 else hessian), LEAST_CURVATURE))
    return norm(roots * x) / roots if x.any() else np.full(len(x), np.inf)
