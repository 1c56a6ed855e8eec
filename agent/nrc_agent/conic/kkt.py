"""A part's share of the Newton system. With P the Hessian, A the rows, G the coupling terms and H the cones' scaling:

    unknowns        private   z        |  x     y
    inner and edge  P + δ     Aᵀ       |  P     Gᵀ
                    A         -H - δ   |  A     0
    corner                             |  P     Gᵀ
                                       |  G     0

Each matrix stands for its block at that place. The cones' auxiliaries come after z.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.conic.bordered import BorderedSystem
from nrc_agent.conic.cones.base import Entries, diagonal_entries, joined
from nrc_agent.conic.programme import Linearisation, Matrices, Programme
from nrc_agent.conic.records import RIGHT_SIDES, Iterate

# The regularisation is raised by these factors in turn, until the factorisation is accurate.
_MORE_REGULAR = (1.0, 10.0, 100.0, 1e4)
_NEAR = 100  # A δ that is off by less than this factor costs at most two digits of a step, of about six.


class KktSystem(BorderedSystem):
    """The matrix above, factored. `primal` and `dual` are the δ of each private variable and of each row."""

    def __init__(
        self,
        programme: Programme,
        matrices: Matrices,
        scaling: Entries,
        primal: Array,
        dual: Array,
        replaces: "KktSystem | None",
    ) -> None:
        self.dual_shift = dual
        private = programme.private
        inner = private + programme.cones.size + programme.cones.auxiliaries
        size = inner + programme.shared + matrices.coupling.shape[0]
        variables = np.append(np.arange(private), inner + np.arange(programme.shared))
        hessian, rows, coupling = (matrix.tocoo() for matrix in (matrices.hessian, matrices.rows, matrices.coupling))
        one_half = joined(
            [
                Entries(variables[hessian.row], variables[hessian.col], hessian.data / 2),
                Entries(variables[rows.col], private + rows.row, rows.data),
                Entries(variables[coupling.col], inner + programme.shared + coupling.row, coupling.data),
                Entries(
                    private + scaling.rows,
                    private + scaling.columns,
                    np.where(scaling.rows == scaling.columns, -0.5, -1.0) * scaling.values,
                ),
                diagonal_entries(np.append(primal, -dual) / 2),
            ]
        )
        both = joined([one_half, Entries(one_half.columns, one_half.rows, one_half.values)])
        whole = sparse.csc_array((both.values, (both.rows, both.columns)), shape=(size, size))
        super().__init__(whole[:inner, :inner], whole[:inner, inner:], replaces)
        self.inner_size = inner
        self._corner = whole[inner:, inner:]

    @cached_property
    def complement(self) -> Array:
        """The Schur complement: what is left of the corner once the inner unknowns are eliminated."""
        return np.asarray(self._corner.toarray() - self.eliminated())


class TermSizes(NamedTuple):
    """The sums of the absolute terms in each variable's gradient of the Lagrangian, and in each row."""

    forces: Array
    rows: Array

    @classmethod
    def at(cls, programme: Programme, point: Iterate, at: Linearisation) -> Self:
        sizes = np.abs(np.concatenate((point.private, point.border[: programme.shared])))
        prices = np.abs(point.border[programme.shared :])
        absolute = at.matrices.absolute
        forces = at.cost_forces(sizes) + absolute.constraint_force(np.abs(point.z), prices)
        return cls(forces, absolute.rows @ sizes + np.abs(at.row_values))


class NewtonSystem:
    """The system at one point, with its residuals."""

    def __init__(
        self, programme: Programme, point: Iterate, at: Linearisation, sizes: TermSizes, system: KktSystem
    ) -> None:
        self.point = point
        self.at = at
        self.sizes = sizes
        self.constraint_force = at.matrices.constraint_force(point.z, point.border[programme.shared :])
        self.dual_residual = at.gradient + self.constraint_force
        self.primal_residual = at.row_values + point.s
        self.system = system
        self.right_sides = np.zeros((self.system.inner_size, RIGHT_SIDES))


def factored(
    programme: Programme,
    matrices: Matrices,
    scaling: Entries,
    primal: Array,
    dual: Array,
    replaces: KktSystem | None = None,
) -> KktSystem:
    """Returns the factored system. The one that it `replaces` must not be used again.

    Without pivoting, a pivot can cancel. A larger δ prevents that, and only slows the step.
    """
    for factor in _MORE_REGULAR:
        with suppress(np.linalg.LinAlgError):
            system = KktSystem(programme, matrices, scaling, factor * primal, factor * dual, replaces)
            if system.is_accurate() or factor == _MORE_REGULAR[-1]:
                return system
        replaces = None
    raise np.linalg.LinAlgError


class KeptFactors:
    """Keeps the system of the active-set steps from one step to the next, and from one solve to the next.

    It changes only with the matrices and the active set. The δ change a little at each point, but any that are near
    those that are wanted will do. Which ones were kept depends on the past, so a checkpoint could not restore them.
    """

    def __init__(self) -> None:
        self._system: KktSystem | None = None
        self._matrices: Matrices | None = None
        self._scaling = np.zeros(0)
        self._shifts = np.zeros(0)

    def system(
        self, programme: Programme, matrices: Matrices, scaling: Array, primal: Array, dual: Array
    ) -> tuple[KktSystem, Array]:
        """Returns the system for that diagonal scaling, and the δ of the private variables that were asked for it."""
        shifts = np.append(primal, dual)
        if not (self._system and self._matrices is matrices and self._suits(scaling, shifts)):
            replaced = self._system
            self._system = None
            self._system = factored(programme, matrices, diagonal_entries(scaling), primal, dual, replaced)
            self._matrices = matrices
            self._scaling = scaling
            self._shifts = shifts
        return self._system, self._shifts[: len(primal)]

    def _suits(self, scaling: Array, shifts: Array) -> bool:
        ratios = shifts / self._shifts
        return np.array_equal(scaling, self._scaling) and bool(((ratios < _NEAR) & (ratios > 1 / _NEAR)).all())
