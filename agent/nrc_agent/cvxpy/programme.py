"""An agent's compiled problem, placed on the border that all agents have agreed."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.conic.cones import cones_of
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.cones.rotated import turning_for
from nrc_agent.conic.model import CoupledModel
from nrc_agent.conic.programme import Linearisation, Matrices, QuadraticProgramme
from nrc_agent.cvxpy.border import places_in, unlimited_places
from nrc_agent.cvxpy.usage import with_only
from nrc_protocol.control import Border, Schema
from nrc_protocol.fronts import Front

_ROUNDED_ZERO = 1e-12  # Arithmetic on numbers of ordinary size leaves less than this where it should leave 0.


class CoupledProgramme(QuadraticProgramme):
    """`as_compiled` has the rows as CVXPY wrote them, before any second-order cone was turned.

    With a `front`, its border has only the entries that the agent holds in that. A shared variable that no other agent
    holds is then a private one here. `held_columns` has the place in v of each shared entry that the agent holds.
    """

    is_users_model = True

    def __init__(self, model: CoupledModel, schema: Schema, agent: str, front: Front | None = None) -> None:
        self._agent = agent
        assert schema.border
        held = np.array(front.held, dtype=np.intp) if front else np.arange(len(schema.variables))
        held_variables, prices = np.split(held, [np.searchsorted(held, schema.border.shared_size)])
        own = places_in(schema.border, model.border)
        is_held = np.isin(own, held)
        self._is_held = is_held
        self._agreed = schema.border
        self._given_rows = model.rows.matrix
        model = with_only(model, is_held)
        own_variables, own_prices = np.split(own[is_held], [is_held[: model.border.shared_size].sum()])

        is_alone = ~np.isin(held_variables, front.entries) if front else np.zeros(len(held_variables), dtype=bool)
        compiled_private = len(model.gradient) - len(own_variables)
        private = compiled_private + int(is_alone.sum())
        size = compiled_private + len(held_variables)
        self.held_columns = compiled_private + np.argsort(np.argsort(~is_alone, kind="stable"))
        own_columns = self.held_columns[np.searchsorted(held_variables, own_variables)]
        self._variables = variables = np.append(np.arange(compiled_private), own_columns)
        couplings = len(prices)
        self._own_couplings = own_couplings = np.searchsorted(prices, own_prices)

        def placed(matrix: SparseMatrix, rows: Indices | None = None, height: int = 0) -> sparse.csr_array:
            row_of_entry = matrix.rows if rows is None else rows[matrix.rows]
            shape = (len(matrix) if rows is None else height, size)
            whole = sparse.csr_array((matrix.values, (row_of_entry, variables[matrix.columns])), shape=shape)
            whole.eliminate_zeros()
            return whole

        # A coupling inequality with an infinite bound becomes -1 ≤ 0.
        self._is_limited = is_limited = ~np.isin(prices, unlimited_places(schema.border))
        coupling = placed(model.coupling.matrix, own_couplings, couplings)
        coupling.data *= np.repeat(is_limited, np.diff(coupling.indptr))
        coupling.eliminate_zeros()
        self._compiled = matrices = Matrices(
            placed(model.hessian, variables, size), placed(model.rows.matrix), coupling
        )
        cones = cones_of(model.cones)
        is_linear = np.arange(len(model.rows.constants)) < sum(cone.size for cone in cones if cone.is_polyhedral)
        self._has_no_variable = is_linear & (np.diff(matrices.rows.indptr) == 0)
        self._turning = turning = turning_for(cones, matrices.rows)
        self._turned = Matrices(matrices.hessian, turning.of_rows(matrices.rows), coupling)
        self._take_vectors(model)
        super().__init__(private, Product(turning.cones), self.at_origin)
        self._to_users = placed(model.private_values.matrix)[:, :private]
        self.reported[self._to_users.indices] = True
        self.reported[compiled_private:] = True

    def _take_vectors(self, model: CoupledModel) -> None:
        self.model = model
        constants = model.rows.constants
        # A row with no variable compares two numbers. If they differ only by a rounded zero, it is taken to hold.
        constants = np.where(self._has_no_variable & (np.abs(constants) < _ROUNDED_ZERO), 0.0, constants)
        coupling_constants = np.bincount(self._own_couplings, model.coupling.constants, len(self._is_limited))
        self.as_compiled = Linearisation(
            value=_constant(model, self._agreed),
            gradient=np.bincount(self._variables, model.gradient, self._compiled.hessian.shape[0]).astype(float),
            row_values=constants,
            coupling_values=np.where(self._is_limited, coupling_constants, -1.0),
            matrices=self._compiled,
        )
        self.at_origin = self.as_compiled._replace(row_values=self._turning.of_values(constants), matrices=self._turned)

    def with_vectors_of(self, model: CoupledModel) -> Self | None:
        """Returns the programme of a model on the same border, or None if that has other matrices."""
        if model.rows.matrix is not self._given_rows:  # A compilation keeps all of its matrices, or none.
            return None
        changed = copy(self)
        changed._take_vectors(with_only(model, self._is_held))
        return changed

    def names_of(self, rows: NDArray[np.bool_]) -> list[str]:
        """CVXPY has rewritten them, so only their owner can be named."""
        return [f"the constraints of agent {quoted(self._agent)}"] if rows.any() else []

    def users_values(self, private: Array) -> Array:
        """The entries of the user's private variables, which leave out CVXPY's auxiliaries."""
        return np.asarray(self._to_users @ private + self.model.private_values.constants)

    def compiled_multipliers(self, z: Array) -> Array:
        """Returns the multipliers of the rows as CVXPY wrote them."""
        return self._turning.undone(z)


def _constant(model: CoupledModel, agreed: Border) -> float:
    """An objective with no variable counts as it is written, whichever way the others are optimised."""
    if model.border.maximise is not None or model.maximises_constant == bool(agreed.maximise):
        return model.constant
    return -model.constant
