"""One part's work in the passes of the interior-point method. tasks/interior_point/ has the method.

Each public method is one pass: it changes the block's state, and returns its term. The block computes in the user's
units, and its terms are scaled. A factorisation is never stored, because it follows from the state.
"""

from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import ROUNDING, Array, irregular
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.conic.cones.base import diagonal_entries
from nrc_agent.conic.equilibration import Equilibration
from nrc_agent.conic.kkt import KeptFactors, NewtonSystem, TermSizes, factored
from nrc_agent.conic.programme import Linearisation, Programme
from nrc_agent.conic.records import (
    CENTRE,
    DUAL_RESIDUAL,
    LENGTHS,
    PRIMAL_RESIDUAL,
    PROBE,
    SLACK,
    TO_THE_BOUNDARY,
    BlockState,
    Census,
    Iterate,
    Mix,
    Polished,
    Prediction,
    Reduced,
    Regularisation,
    Units,
    UnitsFit,
)
from nrc_agent.conic.reduction import reduced, square

# After one of these the term is NaN, and the root steps back.
BREAKDOWNS = (NotFinite, OutsideDomain, np.linalg.LinAlgError)
_CLEAR_OF_A_BOUND = 1e-3  # A start nearer to a bound than this scaled distance would be far from the central path.
_ROUNDINGS_IN_A_VALUE = 64  # A cost's value is taken to be off by at most this many roundings.
_CLEAR = 1e4  # A ratio of slack to multiplier above this, or below its inverse, leaves no doubt.
# A scaled multiplier below this is set to 0. Where x is 0, nothing else would tell it from a force.
_ZERO_MULTIPLIER = 1e-14
_DROPPED = 1e40  # A row that is not active gets this scaled H, so that it has no effect.
_NEGLIGIBLE = 1e-11  # The active set does not change for a scaled violation, or a negative multiplier, of this size.


class Block:
    """One part of the programme, with its iterate. `draw` seeds its probe, and must differ between blocks."""

    def __init__(self, programme: Programme, draw: int, state: BlockState | None = None) -> None:
        self.programme = programme
        self.state = state or BlockState()
        self._draw = draw
        self._rows = slice(programme.private, programme.private + programme.cones.size)  # among the inner unknowns
        self._equilibrated: tuple[Array, Equilibration] | None = None
        self._newton: NewtonSystem | None = None
        self._linearised: tuple[Programme, Iterate, Linearisation] | None = None
        self._kept: KeptFactors | None = None  # It exists once the block has had a warm start.

    @property
    def units(self) -> Units:
        assert self.state.units
        return self.state.units

    def variables_of(self, point: Iterate) -> Array:
        return np.concatenate((point.private, point.border[: self.programme.shared]))

    def _linearise(self, point: Iterate) -> Linearisation:
        """That of a quadratic programme does not depend on z, so it is kept while only z changes."""
        if self._linearised and self.programme.is_quadratic:
            programme, last, at = self._linearised
            if programme is self.programme and last.private is point.private and last.border is point.border:
                return at
        at = self.programme.linearise(self.variables_of(point), point.z)
        self._linearised = self.programme, point, at
        return at

    def is_bound(self, at: Linearisation) -> NDArray[np.bool_]:
        """Returns, for each row, whether it is an inequality on a single variable."""
        return np.asarray(self.programme.cones.is_inequality & at.matrices.has_one_variable)

    # The start.

    def equilibrate(self, border: Array, common_fits: list[Array]) -> Array:
        """Returns the block's counts, and its part of the least squares from which the units follow."""
        programme = self.programme
        cones = programme.cones
        self._equilibrated = None
        self.state.start_over(border, common_fits)
        census = Census(
            variables=programme.private,
            rows=cones.size,
            degree=cones.degree,
            curved_cones=not cones.is_polyhedral,
            not_quadratic=not programme.is_quadratic,
            curved_rows=0 if programme.is_quadratic else cones.size,
        )
        try:
            return self._equilibration().term(census).as_term()
        except BREAKDOWNS:
            return np.full(UnitsFit.size(len(border) + 1), np.nan)

    def _equilibration(self) -> Equilibration:
        origin = self.state.origin
        assert origin is not None
        if not self._equilibrated or self._equilibrated[0] is not origin:
            v = np.append(np.zeros(self.programme.private), origin[: self.programme.shared])
            at = self.programme.linearise(v, np.zeros(self.programme.cones.size))
            self._equilibrated = origin, Equilibration(self.programme, v, at, self.state.common_fits)
        return self._equilibrated[1]

    def begin(self, logarithms: Array, border: Array, size: float, force: float) -> Array:
        """Starts on the cones' central path, with scaled slacks of about `size` and multipliers of about `force`."""
        programme = self.programme
        cones = programme.cones
        units = self._equilibration().units(logarithms)
        self.state.units = units
        self.state.regularisation = Regularisation.under(force)
        private = np.zeros(programme.private)
        try:
            at = programme.linearise(np.append(private, border[: programme.shared]), np.zeros(cones.size))
        except BREAKDOWNS:
            return np.full(Reduced.size(len(border)), np.nan)
        slack = -at.row_values
        least_share = np.where(self.is_bound(at), 0.0 if programme.bounds_must_hold else _CLEAR_OF_A_BOUND, 1.0)
        # A row that keeps its own slack, if it is affine, holds at every iterate.
        keeps_slack = cones.is_inequality & (slack > least_share * size * units.rows)
        sizes = np.where(keeps_slack, slack, size * units.rows)
        s, z = cones.central_pair(sizes)
        mu = size * force * units.cost
        self.state.current = Iterate(private, s, mu * z, border)
        return self._reduce(self.state.current)

    # An iteration.

    def predict(self, mix: Mix, border_step: Array) -> Array:
        """Works out the predictor's step and Mehrotra's corrector, and returns a `Prediction`."""
        state = self.state
        self._equilibrated = state.polished = None
        state.previous = point = state.current
        assert point
        newton = self._newton_at(point)
        step = self._step(newton, mix, border_step)
        whole = _homogeneous(point, step, mix.tau)
        state.second_order = self.programme.cones.second_order(point.s, point.z, whole.s, whole.z)

        corrector = np.zeros(newton.system.inner_size)
        corrector[self._rows] = state.second_order
        solution = newton.system.solve(corrector)
        reported = self.programme.reported
        cost = self.units.cost
        return Prediction(
            step_square=square(step.private[reported]),
            size_square=square(point.private[reported]),
            corrector_weight=float(point.z @ state.second_order) / cost,
            objections=self._objections(point, whole),
            products=solution @ newton.right_sides / cost,
            corrector=-(newton.system.edge_transposed @ solution) * self.units.border / cost,
        ).as_term()

    def correct(self, mixes: list[Mix], border_steps: Array) -> Array:
        """Works out the step for each direction, and returns the objections to each length of each."""
        point = self.state.current
        assert point
        newton = self._newton_at(point)
        self.state.steps = steps = [self._step(newton, *pair) for pair in zip(mixes, border_steps, strict=True)]
        wholes = (_homogeneous(point, step, mix.tau) for step, mix in zip(steps, mixes, strict=True))
        return np.concatenate([self._objections(point, whole) for whole in wholes])

    def advance(self, choice: int, length: float, border: Array, regularisation: Regularisation) -> Array:
        """Takes a step from the point of the last prediction, so that a shorter one can take its place."""
        state = self.state
        assert state.previous
        state.regularisation = regularisation
        state.current = state.previous.moved(state.steps[choice], length, border)
        return self._reduce(state.current, start=None if self.programme.is_quadratic else state.previous)

    def _step(self, newton: NewtonSystem, mix: Mix, border_step: Array) -> Iterate:
        """Returns the block's own part of the direction, with τ held at 1. The border's step is scaled."""
        border = border_step * self.units.border
        right = newton.right_sides @ mix.weights - newton.system.edge @ border
        if mix.corrector:
            assert self.state.second_order is not None
            right[self._rows] += mix.corrector * self.state.second_order
        solution = newton.system.solve(right)
        private = solution[: self.programme.private]
        z = solution[self._rows]
        change = newton.at.matrices.rows @ np.append(private, border[: self.programme.shared])
        s = mix.weights[PRIMAL_RESIDUAL] * newton.primal_residual - change + newton.system.dual_shift * z
        return Iterate(private, np.where(self.programme.cones.is_equality, 0.0, s), z, border)

    def _objections(self, point: Iterate, step: Iterate) -> Array:
        """Returns, for each of LENGTHS, how many cones it would leave. A count of sites would tell too much."""
        longest = TO_THE_BOUNDARY * self.programme.cones.longest_steps(point.s, point.z, step.s, step.z)
        too_short = longest[~(longest >= LENGTHS[-1])]
        first_refused = np.searchsorted(LENGTHS, np.nan_to_num(too_short), side="right")
        return np.bincount(first_refused, minlength=len(LENGTHS)).cumsum().astype(float)

    # Newton steps on the active constraints.

    def begin_polishing(self, regularisation: Regularisation, balance: float) -> Array:
        """An inequality is active if its slack is far below its multiplier times `balance`, both scaled.

        Where they are alike, it is active if its slack has fallen faster (Tapia's indicator).
        """
        point = self.state.current
        previous = self.state.previous
        assert point and previous
        ratio = point.s / point.z * self.units.cost / self.units.rows**2 / balance
        falls_faster = point.s * previous.z < point.z * previous.s
        active = self.programme.cones.is_equality | (ratio < 1 / _CLEAR) | ((ratio < _CLEAR) & falls_faster)
        return self._reduce(self._stand_on(point, active, regularisation))

    def reactivate(self) -> Array:
        """Begins at an earlier answer. Its active rows stay so, and those that it now violates become so."""
        polished = self.state.polished
        assert polished
        self._kept = self._kept or KeptFactors()
        at = self._linearise(polished.point)
        is_violated = at.row_values > _NEGLIGIBLE * self.units.rows
        return self._reduce(
            self._stand_on(polished.point, (polished.active > 0) | is_violated, polished.regularisation)
        )

    def polish(self, mix: Mix, border_step: Array, border: Array) -> Array:
        try:
            point = self.step_on_active_set(mix, border_step, border)
        except BREAKDOWNS:
            return np.full(Reduced.size(len(border)), np.nan)
        return self._reduce(point)

    def step_on_active_set(self, mix: Mix, border_step: Array, border: Array) -> Iterate:
        """Rows that the step violates become active, and those whose multipliers turn negative are dropped."""
        polished = self.state.polished
        assert polished
        point = polished.point.moved(self._step(self._newton_at(polished.point), mix, border_step), 1.0, border)
        at = self._linearise(point)
        was_active = polished.active > 0
        stays = point.z * self.units.rows >= -_NEGLIGIBLE * self.units.cost
        # Any entry of x that the step took across a bound has been put back on it.
        is_violated = at.row_values >= np.where(self.is_bound(at), 0.0, _NEGLIGIBLE * self.units.rows)
        active = self.programme.cones.is_equality | np.where(was_active, stays, is_violated)
        return self._stand_on(point, active, polished.regularisation)

    def _stand_on(self, point: Iterate, active: NDArray[np.bool_], regularisation: Regularisation) -> Iterate:
        z = np.where(self.programme.cones.is_equality, point.z, np.maximum(point.z, 0.0) * active)
        # A controller at rest has only multipliers of that size, and to zero some of them would leave forces.
        if not self._kept:
            z[np.abs(z) * self.units.rows < _ZERO_MULTIPLIER * self.units.cost] = 0.0
        point = Iterate(point.private, np.zeros(len(z)), z, point.border)
        self.state.polished = Polished(point, active.astype(float), regularisation)
        return point

    # The reduced system.

    def _newton_at(self, point: Iterate) -> NewtonSystem:
        if self._newton and self._newton.point is point:
            return self._newton
        programme = self.programme
        units = self.units
        at = self._linearise(point)
        sizes = TermSizes.at(programme, point, at)
        if polished := self.state.polished:
            diagonal = _DROPPED * (1 - polished.active) * units.rows**2 / units.cost
            primal, dual = self._shifts(point, sizes, polished.regularisation)
            if self._kept:
                system, primal = self._kept.system(programme, at.matrices, diagonal, primal, dual)
            else:
                system = factored(programme, at.matrices, diagonal_entries(diagonal), primal, dual)
            newton = NewtonSystem(programme, point, at, sizes, system)
            newton.primal_residual = newton.primal_residual * polished.active
        else:
            assert self.state.regularisation
            primal, dual = self._shifts(point, sizes, self.state.regularisation)
            # H alone keeps these regular. A bound that holds then goes on holding, and a curved row outgrows any unit.
            is_exact = self.is_bound(at) if programme.is_quadratic else programme.cones.is_inequality
            scaling = programme.cones.scaling(point.s, point.z)
            system = factored(programme, at.matrices, scaling, primal, np.where(is_exact, 0.0, dual))
            newton = NewtonSystem(programme, point, at, sizes, system)
            newton.right_sides[self._rows, SLACK] = point.s
            newton.right_sides[self._rows, CENTRE] = units.cost * programme.cones.centre(point.z)
        newton.right_sides[: programme.private, DUAL_RESIDUAL] = newton.dual_residual[: programme.private]
        newton.right_sides[self._rows, PRIMAL_RESIDUAL] = newton.primal_residual
        newton.right_sides[: programme.private, PROBE] = self._probe * np.sqrt(primal * units.cost)
        self._newton = newton
        return newton

    def _shifts(self, point: Iterate, sizes: TermSizes, regularisation: Regularisation) -> tuple[Array, Array]:
        """Returns the regularisation of the private variables and of the rows, in the user's units."""
        units = self.units
        scaled_forces = sizes.forces[: self.programme.private] * units.private / units.cost
        primal = regularisation.of_variables(np.abs(point.private) / units.private, scaled_forces)
        dual = regularisation.of_rows(sizes.rows / units.rows, np.abs(point.z) * units.rows / units.cost)
        return primal * units.cost / units.private**2, dual * units.rows**2 / units.cost

    @cached_property
    def _probe(self) -> Array:
        return irregular(self.programme.private, self._draw) * self.programme.reported

    def _reduce(self, point: Iterate, start: Iterate | None = None) -> Array:
        """Returns the `Reduced` at the point. `start` is where the step began, if its model is to be checked."""
        try:
            newton = self._newton_at(point)
            model_error, model_curvature = self._model_check(start, newton) if start else (0.0, 0.0)
        except BREAKDOWNS:
            return np.full(Reduced.size(len(point.border)), np.nan)
        return reduced(self.programme, self.units, newton, model_error, model_curvature, self.state.polished is None)

    def _model_check(self, start: Iterate, end: NewtonSystem) -> tuple[float, float]:
        """Returns by how much the Lagrangian has risen above its tangent, and twice what its Hessian predicted."""
        before = self.programme.linearise(self.variables_of(start), start.z)
        step = self.variables_of(end.point) - self.variables_of(start)
        weights = np.maximum(start.z, end.point.z) * self.programme.cones.is_inequality
        rise = end.at.value - before.value + weights @ (end.at.row_values - before.row_values)
        tangent = before.gradient @ step + weights @ (before.matrices.rows @ step)
        rounding = _ROUNDINGS_IN_A_VALUE * ROUNDING * (abs(before.value) + weights @ np.abs(before.row_values))
        error = float(rise - tangent - rounding)
        return error if np.isfinite(error) else inf, float(step @ (before.matrices.hessian @ step))


def _homogeneous(point: Iterate, step: Iterate, tau: float) -> Iterate:
    """Returns the step in the embedding, where τ changes too."""
    return step.moved(point, tau, step.border)
