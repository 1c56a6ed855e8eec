"""A part's term at one point: its Newton system with the inner unknowns eliminated, and its shares of the norms."""

from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.conic.kkt import NewtonSystem
from nrc_agent.conic.programme import Programme
from nrc_agent.conic.records import DUAL_RESIDUAL, PRIMAL_RESIDUAL, Norms, Reduced, Units

_LARGEST_VALUE = 1e12  # A cost may have a huge constant, and a masked sum has a fixed range.


class _Runaway(NamedTuple):
    """What shows whether the point is running away, as it does if there is no answer. All is in the user's units."""

    weighted_violation: float
    linear_value: float
    curving: Array  # This is the Hessian times v.
    rows: Array  # These are the rows' linear parts, with their slacks.
    couplings: Array


def _runaway(newton: NewtonSystem, v: Array, y: Array, couplings: Array) -> _Runaway:
    at = newton.at
    curving = at.matrices.hessian @ v
    rows = at.matrices.rows @ v
    weighted_violation = newton.point.z @ (at.row_values - rows) + y @ (at.coupling_values - couplings)
    linear_value = (at.gradient - curving) @ v
    return _Runaway(float(weighted_violation), float(linear_value), curving, rows + newton.point.s, couplings)


def reduced(
    programme: Programme,
    units: Units,
    newton: NewtonSystem,
    model_error: float,
    model_curvature: float,
    may_run_away: bool,
) -> Array:
    """Returns the `Reduced`, as a term. A step on the active set need not show whether it runs away."""
    private = programme.private
    point = newton.point
    at = newton.at
    v = np.concatenate((point.private, point.border[: programme.shared]))
    y = point.border[programme.shared :]
    to_scaled = units.border / units.cost
    private_to_scaled = units.private / units.cost
    no_variables = np.zeros(len(v))
    no_couplings = np.zeros(len(y))

    def on_border(of_variables: Array, of_couplings: Array) -> Array:
        return np.asarray(np.concatenate((of_variables[private:], of_couplings)) * to_scaled)

    solutions = newton.system.solve(newton.right_sides)
    right_sides = -(newton.system.edge_transposed @ solutions) * to_scaled[:, None]
    right_sides[:, DUAL_RESIDUAL] += on_border(newton.dual_residual, no_couplings)
    right_sides[:, PRIMAL_RESIDUAL] += on_border(no_variables, at.coupling_values)

    couplings = at.matrices.coupled(v)
    runaway = _Runaway(0.0, 0.0, no_variables, point.s, no_couplings)
    if may_run_away:
        runaway = _runaway(newton, v, y, couplings)
    forces = newton.sizes.forces
    coupling_terms = at.matrices.absolute.coupled(np.abs(v)) + np.abs(at.coupling_values - couplings)
    norms = Norms(
        complementarity=float(point.s @ point.z) / units.cost,
        weighted_violation=runaway.weighted_violation / units.cost,
        linear_value=runaway.linear_value / units.cost,
        value=min(max(at.value / units.cost, -_LARGEST_VALUE), _LARGEST_VALUE) if programme.is_users_model else 0.0,
        model_error=model_error / units.cost,
        model_curvature=model_curvature / units.cost,
        primal=square(newton.primal_residual / (units.rows + programme.cones.is_inequality * point.s)),
        absolute_primal=square(newton.primal_residual / units.rows),
        dual=square(newton.dual_residual[:private] * private_to_scaled),
        variables=square(point.private / units.private),
        multipliers=square(point.z * units.rows / units.cost),
        forces=square(forces[:private] * private_to_scaled),
        constraint_force=square(newton.constraint_force[:private] * private_to_scaled),
        recession=square(runaway.curving[:private] * private_to_scaled) + square(runaway.rows / units.rows),
    )
    return Reduced(
        norms=norms,
        residual=on_border(newton.dual_residual, at.coupling_values),
        forces=on_border(forces, coupling_terms),
        constraint_force=on_border(newton.constraint_force, no_couplings),
        recession=on_border(runaway.curving, runaway.couplings),
        right_sides=right_sides,
        products=newton.right_sides.T @ solutions / units.cost,
        complement=newton.system.complement * to_scaled * units.border[:, None],
    ).as_term()


def square(vector: Array) -> float:
    return float(vector @ vector)
