"""An agent's compiled problem, placed on the border that all agents have agreed."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.conic.cones import cones_of
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.model import CoupledModel
from nrc_agent.conic.programme import Linearisation, Matrices, QuadraticProgramme
from nrc_agent.cvxpy.border import places_in, size_of
from nrc_protocol.control import Schema


class CoupledProgramme(QuadraticProgramme):
    def __init__(self, model: CoupledModel, schema: Schema, agent: str) -> None:
        self._agent = agent
        assert schema.border
        shared = size_of(schema.border.shared)
        couplings = len(schema.variables) - shared
        private = len(model.gradient) - size_of(model.border.shared)
        size = private + shared
        variables = np.append(np.arange(private), private + places_in(schema.border.shared, model.border.shared))
        own_couplings = places_in(schema.border.coupling, model.border.coupling)

        def placed(matrix: SparseMatrix, rows: Indices | None = None, height: int = 0) -> sparse.csr_array:
            row_of_entry = matrix.rows if rows is None else rows[matrix.rows]
            shape = (len(matrix) if rows is None else height, size)
            whole = sparse.csr_array((matrix.values, (row_of_entry, variables[matrix.columns])), shape=shape)
            whole.eliminate_zeros()
            return whole

        at_origin = Linearisation(
            value=model.constant,
            gradient=np.bincount(variables, model.gradient, size).astype(float),
            row_values=model.rows.constants,
            coupling_values=np.bincount(own_couplings, model.coupling.constants, couplings).astype(float),
            matrices=Matrices(
                hessian=placed(model.hessian, variables, size),
                rows=placed(model.rows.matrix),
                coupling=placed(model.coupling.matrix, own_couplings, couplings),
            ),
        )
        super().__init__(private, Product(cones_of(model.cones)), at_origin)
        self._to_users = placed(model.private_values.matrix)[:, :private]
        self._users_constants = model.private_values.constants
        self.reported[self._to_users.indices] = True

    def names_of(self, rows: NDArray[np.bool_]) -> list[str]:
        """CVXPY has rewritten them, so only their owner can be named."""
        return [f"the constraints of agent {quoted(self._agent)}"] if rows.any() else []

    def users_values(self, private: Array) -> Array:
        """The entries of the user's private variables, which leave out CVXPY's auxiliaries."""
        return np.asarray(self._to_users @ private + self._users_constants)
