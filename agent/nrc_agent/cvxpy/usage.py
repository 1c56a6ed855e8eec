"""Which entries of the border an agent's problem uses, and that problem without the others.

CVXPY compiles a whole variable, even if the problem has only a slice of it. Each entry then has a private copy, and a
row that sets the copy equal to the entry's marker (compilation.py). The entry is unused if its copy is nowhere else.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Mask
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.zero import Zero
from nrc_agent.conic.model import Affine, CoupledModel, Duals
from nrc_protocol.control import Border


class _Copies(NamedTuple):
    """The first two fields have an entry for each shared one."""

    is_used: Mask
    columns: Indices  # These are of the copies. They mean nothing for an entry that is used.
    entry_of_row: Indices  # It has the entry whose marker or common bound a row is, or -1.


def _nonzero(matrix: SparseMatrix) -> SparseMatrix:
    kept = matrix.values != 0
    return SparseMatrix(matrix.shape, matrix.rows[kept], matrix.columns[kept], matrix.values[kept])


def _copies(model: CoupledModel) -> _Copies:
    shared = model.border.shared_size
    private = len(model.gradient) - shared
    rows = _nonzero(model.rows.matrix)
    constants = model.rows.constants
    lengths = np.bincount(rows.rows, minlength=len(rows))

    is_marker = rows.columns >= private
    entry_of_row = np.full(len(rows), -1)
    entry_of_row[rows.rows[is_marker]] = rows.columns[is_marker] - private
    # A marker's row may say more, as that of a diagonal matrix says that an entry is 0.
    is_plain = (lengths == 2) & (constants == 0) & (np.bincount(rows.rows, rows.values, len(rows)) == 0)
    is_copy = ~is_marker & ((entry_of_row >= 0) & is_plain)[rows.rows]
    entry_of_column = np.full(len(model.gradient), -1)
    entry_of_column[rows.columns[is_copy]] = entry_of_row[rows.rows[is_copy]]
    columns = np.full(shared, -1)
    columns[entry_of_row[rows.rows[is_copy]]] = rows.columns[is_copy]

    is_common = np.zeros(len(rows.values), dtype=bool)
    if model.common_bounds is not None:
        place = rows.rows - model.cones[Zero.key]
        is_bound = (place >= 0) & (place < model.cones[Nonnegative.key]) & (lengths[rows.rows] == 1)
        entries = entry_of_column[rows.columns]
        lower, upper = model.common_bounds[:, entries]
        ends = -constants[rows.rows] / rows.values
        is_common = is_bound & (entries >= 0) & np.where(rows.values < 0, ends <= lower, ends >= upper)
        entry_of_row[rows.rows[is_common]] = entries[is_common]

    in_cost = np.append(_nonzero(model.hessian).columns, np.flatnonzero(model.gradient))
    others = (in_cost, _nonzero(model.coupling.matrix).columns)
    occurrences = np.bincount(np.concatenate((rows.columns[~is_common], *others)), minlength=len(model.gradient))
    return _Copies((columns < 0) | (occurrences[columns] > 1), columns, entry_of_row)


def border_in_use(model: CoupledModel) -> Border:
    """Returns its border, with the entries that it uses. A constant in a coupling constraint counts as a use."""
    has_term = model.coupling.constants != 0
    has_term[_nonzero(model.coupling.matrix).rows] = True
    is_used = np.append(_copies(model).is_used, has_term)
    return replace(model.border, used=None if is_used.all() else [int(entry) for entry in np.flatnonzero(is_used)])


def with_only(model: CoupledModel, is_held: Mask) -> CoupledModel:
    """Returns the model without the unused entries of its border that are not held. Its `border` still names them."""
    if is_held.all():
        return model
    shared = model.border.shared_size
    copies = _copies(model)
    dropped = np.flatnonzero(~is_held[:shared])
    markers = len(model.gradient) - shared + dropped
    columns = np.delete(np.arange(len(model.gradient)), np.append(copies.columns[dropped], markers))
    is_kept_row = ~np.isin(copies.entry_of_row, dropped)
    rows = np.flatnonzero(is_kept_row)

    def part(affine: Affine, chosen: Indices) -> Affine:
        return Affine(affine.matrix[chosen].with_columns(columns), affine.constants[chosen])

    equalities = model.cones[Zero.key]
    linear = {
        Zero.key: int(is_kept_row[:equalities].sum()),
        Nonnegative.key: int(is_kept_row[equalities : equalities + model.cones[Nonnegative.key]].sum()),
    }
    return replace(
        model,
        hessian=model.hessian[columns].with_columns(columns),
        gradient=model.gradient[columns],
        rows=part(model.rows, rows),
        cones=model.cones | linear,
        coupling=part(model.coupling, np.flatnonzero(is_held[shared:])),
        private_values=part(model.private_values, np.arange(len(model.private_values.constants))),
        duals=model.duals and Duals(model.duals.constraints, model.duals.matrix.with_columns(rows)),
    )


def has_same_use(model: CoupledModel, earlier: CoupledModel) -> bool:
    """Returns whether it is sure to use the entries that the earlier one did. That is quicker than finding them."""
    if (
        model.rows.matrix is not earlier.rows.matrix
        or model.border != earlier.border
        or model.common_bounds is not None
    ):
        return False
    vectors = ((one.gradient, one.rows.constants, one.coupling.constants) for one in (model, earlier))
    return all(np.array_equal(new == 0, old == 0) for new, old in zip(*vectors, strict=True))
