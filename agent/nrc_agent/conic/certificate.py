"""What proves that a problem has no answer, and one part's share in the check of such a proof.

With the constraints A v + b + s = 0, the coupling terms G v + g and the cost ½ vᵀ P v + q · v, Farkas's lemma gives:

    infeasible    multipliers z in the dual cone, and prices y, with   Aᵀz + Gᵀy = 0             and  b · z + g · y > 0
    unbounded     a direction d, and slacks s in the cone, with        A d + s = G d = P d = 0   and  -q · d > 0

Each is a *ray* u with M u = 0 and a positive *gain*. A ray is checked entry by entry: |M u| ≤ ε |M| |u|. It is then
exact for a problem whose coefficients each differ by at most ε of themselves (Oettli and Prager, "Compatibility of
approximate solution of linear equations with given error bounds"). No choice of units enters that.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.conic.cones.base import Entries
from nrc_agent.conic.programme import Programme, Tangents, zeros
from nrc_agent.conic.records import RAY_RESIDUAL, Claim, Iterate, RayCheck, Units


class Conditions(ABC):
    """M for one part. Its columns are the part's own unknowns, and then the border's. Its rows are likewise.

    Each entry of the border is either an unknown or an equation.
    """

    matrix: sparse.csr_array
    gains: Array
    gain_terms: Array
    is_unknown: Mask  # It has an entry for each of the border's.

    def __init__(self, programme: Programme, tangents: Tangents) -> None:
        self.cones = programme.cones
        self.private = programme.private
        self.is_shared = np.arange(programme.shared + len(tangents.couplings)) < programme.shared

    @property
    def own_equations(self) -> int:
        return int(self.matrix.shape[0] - np.sum(~self.is_unknown))

    @abstractmethod
    def ray_in(self, point: Iterate) -> Array:
        """Returns the own unknowns at an interior point."""

    @abstractmethod
    def own_units(self, units: Units) -> Array: ...

    @abstractmethod
    def clipped(self, own: Array) -> Array:
        """Returns own unknowns that are in their cones."""

    def curvature(self, own: Array) -> Entries | None:
        """Returns the Hessian of the cones' barrier at those own unknowns, if a projection should heed it."""
        return None

    def whole(self, own: Array, border: Array) -> Array:
        return np.append(own, border[self.is_unknown])

    def check(self, own: Array, border: Array, units: Units) -> RayCheck:
        """The sums are divided by their units, only to keep them in the range that masks allow."""
        ray = self.whole(self.clipped(own), border)
        residuals = self.matrix @ ray
        terms = abs(self.matrix) @ np.abs(ray)
        count = self.own_equations
        on_border = np.zeros((2, len(border)))
        on_border[:, ~self.is_unknown] = residuals[count:], terms[count:]
        return RayCheck(
            gain=float(self.gains @ ray) / units.cost,
            gain_terms=float(self.gain_terms @ np.abs(ray)) / units.cost,
            failures=float(np.sum(~(np.abs(residuals[:count]) <= RAY_RESIDUAL * terms[:count]))),
            residuals=on_border[0] * units.border / units.cost,
            terms=on_border[1] * units.border / units.cost,
        )


class Infeasibility(Conditions):
    def __init__(self, programme: Programme, tangents: Tangents) -> None:
        super().__init__(programme, tangents)
        matrices = tangents.matrices
        self.matrix = sparse.csr_array(sparse.vstack((matrices.rows, matrices.coupling)).T)
        self.gains = np.append(tangents.rows, tangents.couplings)
        self.gain_terms = np.append(tangents.row_terms, np.abs(tangents.couplings))
        self.is_unknown = ~self.is_shared

    def ray_in(self, point: Iterate) -> Array:
        return point.z

    def own_units(self, units: Units) -> Array:
        return units.cost / units.rows

    def clipped(self, own: Array) -> Array:
        return self.cones.dual_clipped(own)

    def curvature(self, own: Array) -> Entries | None:
        """The multipliers of phase I lie close to a curved boundary, and so may only move along it."""
        return None if self.cones.is_polyhedral else self.cones.scaling(self.cones.centre(own), own)


class Unboundedness(Conditions):
    """Its own unknowns are s, and then the private part of d."""

    def __init__(self, programme: Programme, tangents: Tangents) -> None:
        super().__init__(programme, tangents)
        matrices = tangents.matrices
        size = self.cones.size
        of_direction = sparse.vstack((matrices.rows, matrices.hessian, matrices.coupling))
        of_slacks = sparse.eye_array(of_direction.shape[0], size) if size else zeros(of_direction.shape[0], 0)
        self.matrix = sparse.csr_array(sparse.hstack((of_slacks, of_direction)))
        self.gains = np.append(np.zeros(size), -tangents.gradient)
        self.gain_terms = np.abs(self.gains)
        self.is_unknown = self.is_shared

    def ray_in(self, point: Iterate) -> Array:
        return np.append(point.s, point.private)

    def own_units(self, units: Units) -> Array:
        return np.append(units.rows, units.private)

    def clipped(self, own: Array) -> Array:
        return np.append(self.cones.clipped(own[: self.cones.size]), own[self.cones.size :])


CONDITIONS: dict[Claim, type[Conditions]] = {"infeasible": Infeasibility, "unbounded": Unboundedness}
