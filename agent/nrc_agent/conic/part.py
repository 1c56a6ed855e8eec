"""One part of the programme through a whole solve: its block, that of phase I, and its share of a certificate."""

import numpy as np

from nrc_agent.common.arrays import Array, triangle_size
from nrc_agent.conic.block import BREAKDOWNS, Block
from nrc_agent.conic.certificate import CONDITIONS, Conditions
from nrc_agent.conic.optimality import Optimality
from nrc_agent.conic.programme import Programme, Tangents
from nrc_agent.conic.projection import Projection
from nrc_agent.conic.records import BlockState, Claim, Iterate, Ray, RayCheck, Units
from nrc_agent.conic.relaxation import Relaxation


class Part:
    """All that it must remember is in `state`. `draw` must differ between parts."""

    def __init__(self, programme: Programme, draw: int, state: BlockState | None = None) -> None:
        self.programme = programme
        self._draw = draw
        self._original = Block(programme, draw, state)
        self._relaxed: Block | None = None
        self._projection: tuple[Ray, Projection] | None = None
        self._checked: tuple[Iterate | None, Array, Optimality] | None = None

    @property
    def state(self) -> BlockState:
        return self._original.state

    @state.setter
    def state(self, state: BlockState) -> None:
        self._original.state = state

    @property
    def units(self) -> Units:
        return self._original.units

    @property
    def block(self) -> Block:
        """The block that the passes of the interior-point method now work on."""
        if self.state.relaxed is None:
            return self._original
        if self._relaxed is None or self._relaxed.state is not self.state.relaxed:
            relaxation = Relaxation(self.programme, self._tangents(), self.units, self._draw)
            self._relaxed = Block(relaxation, self._draw, self.state.relaxed)
        return self._relaxed

    def begin_again(self, programme: Programme, state: BlockState) -> None:
        """Takes on a problem of the same shape. It keeps its factors, in case the matrices are the same."""
        self.programme = self._original.programme = programme
        self.state = state
        self._checked = None

    def choose_problem(self, is_relaxed: bool) -> None:
        self.state.relaxed = (self.state.relaxed or BlockState()) if is_relaxed else None

    def _tangents(self) -> Tangents:
        origin = self.state.origin  # A cost that is a function is known to be finite there.
        assert origin is not None
        return self.programme.tangents(np.append(np.zeros(self.programme.private), origin[: self.programme.shared]))

    def _in_original_terms(self, point: Iterate | None) -> Iterate:
        assert point
        programme = self.block.programme
        return programme.original_point(point) if isinstance(programme, Relaxation) else point

    def optimality(self, border: Array) -> Optimality:
        """Both passes of a verification look at the same residuals, so they are kept."""
        point = self.block.state.proposed
        if not (self._checked and self._checked[0] is point and np.array_equal(self._checked[1], border)):
            self._checked = (
                point,
                border,
                Optimality(self.programme, self._in_original_terms(point), border, self.units),
            )
        return self._checked[2]

    # A certificate.

    def begin_ray(self, claim: Claim, scale: float, border: Array, least_weight: float | None) -> Array:
        """Takes its ray from the present point, times `scale`.

        With a `least_weight` it is the point that phase I proposes, and a part of less weight stays out of the ray.
        """
        block = self.block
        point = block.state.proposed if least_weight is not None else block.state.current
        interior = scale * self._conditions(claim).ray_in(self._in_original_terms(point))
        assert point
        is_innocent = isinstance(block.programme, Relaxation) and block.programme.weight(point) < (least_weight or 0.0)
        self.state.ray = Ray(claim, np.zeros(len(interior)) if is_innocent else interior, border, interior)
        return self._projection_term()

    def project_ray(self, solution: Array, border: Array, floor: float) -> Array:
        self.state.ray = self._present_projection().stepped(solution, border, floor)
        return self._projection_term()

    def check_ray(self) -> RayCheck:
        ray = self._ray
        return self._conditions(ray.claim).check(ray.own, ray.border, self.units)

    def blamed(self, floor: float) -> list[str]:
        """Returns the names of the constraints that are in the certificate of infeasibility."""
        return self.programme.names_of(np.abs(self._ray.own) * self.units.rows > floor * self.units.cost)

    @property
    def _ray(self) -> Ray:
        assert self.state.ray
        return self.state.ray

    def _conditions(self, claim: Claim) -> Conditions:
        return CONDITIONS[claim](self.programme, self._tangents())

    def _present_projection(self) -> Projection:
        ray = self._ray
        if self._projection is None or self._projection[0] is not ray:
            self._projection = ray, Projection(self._conditions(ray.claim), ray, self.units)
        return self._projection[1]

    def _projection_term(self) -> Array:
        try:
            return self._present_projection().term()
        except BREAKDOWNS:
            border = len(self._ray.border)
            return np.full(RayCheck.size(border) + border + triangle_size(border), np.nan)
