"""One agent's problem with variables of its own, as matrices. It needs neither CVXPY nor SciPy to be held or sent."""

from typing import Any

from msgspec import Struct

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import SparseMatrix
from nrc_protocol.control import Border, Named


class Affine(Struct, frozen=True):
    """matrix v + constants."""

    matrix: SparseMatrix
    constants: Array


class Duals(Struct, frozen=True):
    """The user's constraints, and the matrix that takes the rows' multipliers to their dual values."""

    constraints: list[Named]
    matrix: SparseMatrix


class CoupledModel(Struct, frozen=True, tag="coupled"):
    """Minimise ½ vᵀ hessian v + gradient · v + constant, with -rows(v) in the cones.

    v is its private variables, with CVXPY's auxiliaries, and then the shared ones that its `border` names. As in CVXPY,
    a matrix's entries go down its columns.
    """

    hessian: SparseMatrix
    gradient: Array
    constant: float
    rows: Affine
    cones: dict[str, Any]  # It has the `Sizes` of each kind of cone, by its key.
    border: Border
    coupling: Affine  # its terms
    private: list[Named]
    private_values: Affine  # the user's private variables, from v
    duals: Duals | None = None
    maximises_constant: bool = False  # The objective has no variable, and `constant` is its negative.
    # Its two rows have a lower and an upper bound for each shared entry, which every agent with that variable has.
    common_bounds: Array | None = None
