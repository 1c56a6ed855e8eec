"""The quadratic model where there are constraints: on the face of the region to which its minimiser is pressed."""

import numpy as np

from nrc_agent.arrays import ROUNDING, Array, norm
from nrc_agent.constraints.quadratic import Solution, null_space
from nrc_agent.constraints.region import Region
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.model import DenseModel, Model
from nrc_agent.tasks.newton.questions import Asking, Probe

_WEAK = 1e-9  # a margin under this share of the slopes might be none


class Face:
    """The directions in which x could move from a minimiser at no cost to first order. It is the only minimiser if
    the curvature is positive along all of them."""

    def __init__(self, region: Region, at: Probe, solution: Solution) -> None:
        root, in_rows = solution.root, np.asarray(region.rows.any(axis=0))
        sizes = (at.gradient_size + region.l1) / root + 1e-3 * np.sqrt(at.value_size) * (at.diagonal > 0)
        row_size = sizes[in_rows].max(initial=0.0)
        self._held = solution.margins > _WEAK * np.where(in_rows, row_size, sizes)
        pressed = solution.row_margins > _WEAK * row_size
        self.margin = float(np.append(solution.margins[self._held], solution.row_margins[pressed]).min(initial=np.inf))
        self._region, self._pressed = region, pressed
        self.rounding = 256 * ROUNDING * (norm(root * solution.x) + np.sqrt(at.value_size)) / root  # of each entry
        rows = region.rows[pressed] / root
        within = null_space((rows / np.linalg.norm(rows, axis=1, keepdims=True))[:, ~self._held])
        self.basis = np.zeros((len(root), within.shape[1]))
        self.basis[~self._held] = within / root[~self._held, None]
        self.coordinates = self.basis * np.square(root)[:, None]  # a step times this is in the basis

    def holds(self, point: Array, target: Array) -> bool:
        """Whether the point is on the face through the target."""
        rows = np.abs(self._region.rows @ (point - target)) <= np.abs(self._region.rows) @ self.rounding
        return bool((np.abs(point - target) <= self.rounding)[self._held].all() and rows[self._pressed].all())


class FaceModel(DenseModel):
    """Raises LinAlgError unless the Hessian is definite on the face. Without a `target` it takes Newton's step
    there."""

    def __init__(
        self, at: Probe, centring: Centring, face: Face, target: Array | None, tilt: Array | float = 0.0
    ) -> None:
        Model.__init__(self, at, centring)
        self.face, self._factor, self._whiten = face, np.zeros((0, 0)), np.zeros((0, 0))
        if face.basis.size:
            curvature = face.basis.T @ at.curvature @ face.basis
            # A direction that mixes entries can be flat, and yet have a curvature that is all rounding.
            if (curvature.diagonal() <= 1e-13 * np.abs(at.diagonal) @ np.square(face.basis)).any():
                raise np.linalg.LinAlgError
            self._factorise(curvature)
        self._factor, self._whiten = face.coordinates @ self._factor, self._whiten @ face.basis.T
        self._target = at.point - self._whiten @ (at.gradient + tilt) @ self._whiten if target is None else target
        self.step = self._target - at.point
        self.tilt = tilt if target is None else -(at.gradient + at.curvature @ self.step)

    @property
    def target(self) -> Array:
        return self._target

    def again(self, there: Probe, accuracy: float) -> Asking[Model | None]:
        yield from ()
        try:
            return FaceModel(there, self.centring, self.face, None, self.tilt)
        except np.linalg.LinAlgError:
            return None
