"""The quadratic model on one face of the region: the reduced Hessian of Nocedal and Wright, section 16.2.

A *face* is the set of directions in which x could move from a minimiser at no cost to first order. They keep every
constraint whose multiplier is not 0, and every entry that an L1 penalty holds at 0. The minimiser is unique if the
curvature is positive along all of them (the second-order sufficient condition, their theorem 12.6).
"""

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import ROUNDING, Array, norm
from nrc_agent.constraints.quadratic import Solution, null_space
from nrc_agent.constraints.region import Region
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.model import FLAT, DenseModel, Factorisation, Model
from nrc_agent.tasks.task import Task

_WEAKLY_ACTIVE = 1e-9  # a multiplier under this share of the gradient's terms might be 0
_RESIDUAL_SHARE = 1e-3  # of the residuals' size, which counts among those terms because they may all vanish
_ROUNDINGS_IN_A_SOLVE = 256  # how far the quadratic programme's answer may be off, in units of the last place


class Face:
    def __init__(self, region: Region, at: Evaluation, solution: Solution) -> None:
        self._region = region
        scales = solution.root
        residuals = np.sqrt(at.value_size)
        # The size of the terms in each entry's derivative. Rows mix their entries, so those share the largest.
        sizes = (at.gradient_size + region.l1) / scales + _RESIDUAL_SHARE * residuals * (at.diagonal > 0)
        in_a_row = np.asarray(region.rows.any(axis=0))
        row_size = sizes[in_a_row].max(initial=0.0)
        self._fixed = solution.margins > _WEAKLY_ACTIVE * np.where(in_a_row, row_size, sizes)
        self._active_rows = solution.row_margins > _WEAKLY_ACTIVE * row_size

        multipliers = np.append(solution.margins[self._fixed], solution.row_margins[self._active_rows])
        self.least_multiplier = float(multipliers.min(initial=np.inf))
        self.rounding = _ROUNDINGS_IN_A_SOLVE * ROUNDING * (norm(scales * solution.x) + residuals) / scales  # by entry

        rows = region.rows[self._active_rows] / scales
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        free = ~self._fixed
        directions = null_space(rows[:, free])
        self.basis = np.zeros((len(scales), directions.shape[1]))
        self.basis[free] = directions / scales[free, None]
        self.coordinates = self.basis * np.square(scales)[:, None]  # a step times this is in the basis

    def joins(self, point: Array, other: Array) -> bool:
        """Whether the move from one point to the other stays on the face, to rounding."""
        move = point - other
        keeps_entries = np.abs(move) <= self.rounding
        keeps_rows = np.abs(self._region.rows @ move) <= np.abs(self._region.rows) @ self.rounding
        return bool(keeps_entries[self._fixed].all() and keeps_rows[self._active_rows].all())

    def factorise(self, at: Evaluation) -> Factorisation:
        """The reduced Hessian, with factors that act on whole steps. Raises LinAlgError unless it is definite."""
        reduced = Factorisation(np.zeros((0, 0)), np.zeros((0, 0)), 0.0)  # a vertex has no direction
        if self.basis.size:
            hessian = self.basis.T @ at.hessian @ self.basis
            # A direction that mixes entries can be flat, and yet have a curvature that is all rounding.
            if (hessian.diagonal() <= FLAT * np.abs(at.diagonal) @ np.square(self.basis)).any():
                raise np.linalg.LinAlgError
            reduced, _ = Factorisation.of(hessian)
        return Factorisation(self.coordinates @ reduced.factor, reduced.inverse @ self.basis.T, reduced.condition)


class FaceModel(DenseModel):
    def __init__(
        self, at: Evaluation, centring: Centring, face: Face, factorisation: Factorisation, newton_point: Array
    ) -> None:
        super().__init__(at, centring, factorisation, newton_point - at.point)
        self.face = face
        self._newton_point = newton_point
        self.subgradient = -(at.gradient + at.hessian @ self.step)

    @property
    def newton_point(self) -> Array:
        """As given, so that its zeros and its entries at a bound are exact."""
        return self._newton_point

    def rebuilt_at(self, other: Evaluation, forcing: float) -> Task[Model | None]:
        """On the same face, and with the same multipliers. It needs no pass."""
        yield from ()
        try:
            factorisation = self.face.factorise(other)
        except np.linalg.LinAlgError:
            return None
        inverse = factorisation.inverse
        newton_point = other.point - inverse @ (other.gradient + self.subgradient) @ inverse
        return FaceModel(other, self.centring, self.face, factorisation, newton_point)
