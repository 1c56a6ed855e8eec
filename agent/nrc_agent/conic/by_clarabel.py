"""Solves one agent's own conic programme with the library Clarabel, as the baselines do in each round."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError
from nrc_agent.common.extras import how_to_install
from nrc_agent.conic.cones.base import UsersCone

if not find_spec("clarabel"):
    raise InputError(f"the method needs the library Clarabel for this cost. {how_to_install('cvxpy')}")

import clarabel

_TOLERANCE = 1e-12  # With this, the method's own error is what a comparison sees.
_NO_ANSWER = {
    "PrimalInfeasible": "its own constraints cannot all hold. Loosen or remove one.",
    "DualInfeasible": "its own problem is unbounded at these prices. Bound its variables, or use interior-point.",
}
_SETTINGS = clarabel.DefaultSettings()
_SETTINGS.verbose = False
_SETTINGS.tol_gap_abs = _SETTINGS.tol_gap_rel = _SETTINGS.tol_feas = _TOLERANCE


def clarabels_cones(cones: Sequence[UsersCone]) -> list[object]:
    return [one for cone in cones for one in cone.for_clarabel(clarabel)]


def minimiser(
    hessian: sparse.csc_array, gradient: Array, rows: sparse.csc_array, constants: Array, cones: Sequence[object]
) -> Array:
    """`hessian` is the upper triangle. The rows' values, negated, must lie in the cones."""
    if not len(gradient):
        return np.zeros(0)
    solution = clarabel.DefaultSolver(hessian, gradient, rows, -constants, cones, _SETTINGS).solve()
    if cause := _NO_ANSWER.get(str(solution.status)):
        raise AgentError(cause)
    return np.array(solution.x)
