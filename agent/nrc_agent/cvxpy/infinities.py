"""An infinite bound is no bound. Any other number that is not finite is refused."""

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.conic.cones import cones_of
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.model import Affine, CoupledModel
from nrc_agent.cvxpy.border import places_in
from nrc_protocol.control import Border


def with_finite_numbers(model: CoupledModel) -> CoupledModel:
    """An own inequality with an infinite bound becomes -1 ≤ 0."""
    constants = model.rows.constants
    matrix = model.rows.matrix
    if not np.isfinite(constants).all():
        is_idle = (constants == -np.inf) & Product(cones_of(model.cones)).is_inequality
        constants[is_idle] = -1.0
        matrix.values[is_idle[matrix.rows]] = 0.0
    parts: list[Array | float] = [model.hessian.values, model.gradient, model.constant, matrix.values, constants]
    if not all(np.isfinite(part).all() for part in (*parts, model.coupling.matrix.values)):
        raise InputError("its problem holds a number that is NaN or infinite. Check its data.")
    return with_coupling_constants(model, model.coupling.constants)


def with_coupling_constants(model: CoupledModel, constants: Array) -> CoupledModel:
    """One agent's infinite bound frees all agents from that entry, so the border tells them of it."""
    coupling = model.border.coupling
    unlimited = {}
    for part in coupling if not np.isfinite(constants).all() else ():
        own = constants[places_in(Border([], coupling, None), Border([], [part], None))]
        is_unlimited = (own == -np.inf) & part.is_inequality
        if not np.isfinite(own[~is_unlimited]).all():
            raise InputError(
                f"the coupling constraint {quoted(part.name)} holds a number that is NaN, or an infinity that no point "
                "can meet. Check its data."
            )
        if is_unlimited.any():
            unlimited[part.name] = np.flatnonzero(is_unlimited).tolist()
    finite = Affine(model.coupling.matrix, np.where(np.isfinite(constants), constants, 0.0))
    return replace(model, coupling=finite, border=replace(model.border, unlimited=unlimited))
