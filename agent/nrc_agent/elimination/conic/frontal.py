"""One front through a whole solve: its block, that of phase I, and its shares of an answer and of a certificate."""

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, Mask
from nrc_agent.conic.equilibration import border_units
from nrc_agent.conic.part import Part
from nrc_agent.conic.records import ROOTS_DRAW, Allowances, BlockState, Claim, RayCheck, moved_ray
from nrc_agent.conic.region_programme import RegionProgramme
from nrc_agent.constraints.region import Region
from nrc_agent.costs.centring import Centring
from nrc_agent.elimination.conic.block import FrontalBlock, first_state
from nrc_agent.elimination.conic.optimality import FrontalOptimality
from nrc_agent.elimination.conic.rays import FrontalProjection, projection_size, reduced_check
from nrc_agent.elimination.conic.records import FrontalRay, FrontalState
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.problem import FrontProblem

_SNAP = 1e-12  # A polished entry within this scaled distance of a bound, or of 0, is put on it.
_ROUNDINGS_TO_SNAP = 64  # Undoing the centring may add this many roundings to that distance.


class Frontal:
    """`agents` have a share of any table, and `draw` must differ from that of any other front or part.

    Its own `part` of the programme has the bounds, the penalty and the slacks of the entries that it eliminates. There
    is none if they have none. All that it must remember is in `state` and in that part's state.
    """

    def __init__(
        self,
        front: FrontProblem,
        centring: Centring,
        agents: int,
        draw: int,
        state: FrontalState,
        part_state: BlockState | None = None,
    ) -> None:
        self.places = places = front.places
        self.state = state
        self.shared = shared = len(front.region.l1)
        self._users_region = front.region
        self._centring = centring
        self._agents = agents
        self._draw = draw
        self._block: FrontalBlock | None = None
        self._projection: tuple[FrontalRay, FrontalProjection] | None = None

        is_own = np.isin(np.arange(places.size), places.eliminated)
        self.region = own = front.region.centred(centring).only_on(is_own[:shared])
        has_slack = front.is_inequality & is_own[shared:]
        self.part: Part | None = None
        if draw == ROOTS_DRAW or has_slack.any() or not own.is_free:  # The root's part has phase I's cost.
            lower = np.append(own.lower, own.row_lower)
            upper = np.append(own.upper, own.row_upper)
            self.part = Part(RegionProgramme(own.l1, own.rows, lower, upper, has_slack), draw, part_state)

    # The passes that follow the central path.

    def begin_attempt(self, is_relaxed: bool, given: Array) -> None:
        state = self.state
        places, region = self._problem(is_relaxed)
        state.ray = None
        if is_relaxed:
            state.relaxed = first_state(places, region, np.zeros(places.size), given)
        else:
            state.original = first_state(places, region, state.estimate, given)
            state.relaxed = None

    def _problem(self, is_relaxed: bool) -> tuple[Places, Region]:
        """Phase I has one more variable, which only the root's task eliminates, and it relaxes the bounds too."""
        if not is_relaxed:
            return self.places, self.region
        is_top = self._draw == ROOTS_DRAW
        places = Places.at_the_top(self.places.size + 1) if is_top else self.places.with_entry(self.shared)
        return places, Region.free(self.shared + 1)

    @property
    def block(self) -> FrontalBlock:
        """The block that the passes now work on."""
        state = self.state.relaxed or self.state.original
        assert state
        if self._block is None or self._block.state is not state:
            places, region = self._problem(state is self.state.relaxed)
            self._block = FrontalBlock(places, region, self._agents, self._draw, state)
        return self._block

    @property
    def units(self) -> tuple[Array, float]:
        """The units of the original problem's entries, and that of its cost."""
        original = self.state.original
        assert original and original.logarithms is not None
        return border_units(original.logarithms, self.shared)

    def _original(self, border: Array) -> Array:
        return np.delete(border, self.shared) if self.state.relaxed else border

    @property
    def current(self) -> Array:
        """The border of the present iterate, without phase I's variable."""
        state = self.block.state
        return self._original(state.current.border if state.current else state.origin)

    def accept_current(self) -> None:
        if not self.state.relaxed:
            self.state.estimate = self.current

    # An answer.

    def proposal(self) -> Array:
        """Returns the user's x, with each entry that is within its error of a bound or of 0 put on it."""
        state = self.block.state
        border = self._original(state.proposed.border)
        if self.state.relaxed:
            return self._centring.to_user(border)
        errors = _SNAP * self.units[0] * (state.polished is not None)
        x = self._centring.to_user(np.where(np.abs(border) <= errors, 0.0, border))
        errors += _ROUNDINGS_TO_SNAP * ROUNDING * self._centring.bound_to_user(np.abs(x))
        return np.append(self._users_region.snapped(x[: self.shared], errors[: self.shared]), x[self.shared :])

    def begin_check(self, given: Array) -> Array:
        self.state.checked = self.places.completed(given, self._centring.from_user(self.proposal()))
        return self.state.checked

    def reduce_residuals(self, total: Array) -> Array:
        self.state.residuals = total
        return self._optimality().reduced().as_term()

    def worst_excess(self, allowed: Allowances) -> tuple[float, float]:
        """Returns the factor by which its worst coupling exceeds what is allowed, and that of its worst variable."""
        of_couplings, of_variables = self._optimality().excesses(allowed, *self.units)
        return float(of_couplings.max(initial=0.0)), float(of_variables.max(initial=0.0))

    def failures(self, allowed: Allowances) -> Array:
        return self._optimality().failures(allowed, *self.units)

    def _optimality(self) -> FrontalOptimality:
        state = self.state
        assert state.residuals is not None and state.checked is not None
        return FrontalOptimality(state.residuals, state.checked, self.places, self.shared)

    # A certificate.

    def begin_ray(self, claim: Claim, scale: float, least_weight: float | None, given: Array) -> Array:
        """Takes its ray from the present point, times `scale`.

        With a `least_weight` it is the point that phase I proposes, and a price of less weight stays out of the ray.
        """
        border = self.current
        if least_weight is not None:
            units, cost_unit = self.units
            border = self._original(self.block.state.proposed.border)
            border = np.where(np.abs(border) / units * cost_unit < least_weight, 0.0, border)
        self.state.ray = FrontalRay(claim, self.places.completed(given, scale * border * self._is_unknown(claim)))
        return self.state.ray.border

    def project_ray(self, floor: float, given_solution: Array, given_border: Array) -> tuple[Array, Array]:
        """Returns the solution of the projection, and the ray that follows from it."""
        ray = self._ray
        solution = self._present_projection().solution(given_solution)
        moved = moved_ray(ray.border, solution, floor * self.units[0])
        self.state.ray = FrontalRay(ray.claim, self.places.completed(given_border, moved))
        return solution, self.state.ray.border

    def reduce_projection(self, total: Array) -> Array:
        if not np.isfinite(total).all():
            return np.full(projection_size(len(self.places.separator)), np.nan)
        self._ray.total = total
        return self._present_projection().term()

    def reduce_ray_check(self, total: Array) -> Array:
        return reduced_check(RayCheck.from_total(total), self.places).as_term()

    def blamed(self) -> list[int]:
        """Returns the places of the own coupling constraints that are in the certificate of infeasibility."""
        own = self.places.eliminated
        return [int(place) for place in own[self._ray.border[own] != 0]]

    @property
    def _ray(self) -> FrontalRay:
        assert self.state.ray
        return self.state.ray

    def _is_unknown(self, claim: Claim) -> Mask:
        return np.asarray((np.arange(self.places.size) < self.shared) == (claim == "unbounded"))

    def _present_projection(self) -> FrontalProjection:
        ray = self._ray
        assert ray.total is not None
        if self._projection is None or self._projection[0] is not ray:
            self._projection = ray, FrontalProjection(ray.total, self.places, self._is_unknown(ray.claim))
        return self._projection[1]
