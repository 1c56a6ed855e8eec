"""Finds the dual values of a user's constraints among the multipliers of the compiled rows.

CVXPY knows the way back from a solver's answer, but an agent may not have CVXPY. On that way each dual value is one
multiplier times a factor. So CVXPY is given two made-up answers: multipliers of 1 show the factors, and multipliers of
1, 2, 3, ... then show the rows.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.conic.model import Duals
from nrc_agent.cvxpy.border import made_distinct
from nrc_protocol.control import Named, NamedValues

Invert = Callable[[Array], Mapping[int, Any]]  # It takes the multipliers to the dual values, by CVXPY's id.
UNLABELLED = "constraints["  # A constraint with no label is called this, with its place in the problem's list.


def inverter(chain: Any, inverse: Any, variables: int) -> Invert:
    def invert(z: Array) -> Mapping[int, Any]:
        answer = SimpleNamespace(status="Solved", x=np.zeros(variables), z=z, obj_val=0.0, solve_time=0.0, iterations=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Any warning would be about the made-up answer.
            return dict(chain.invert(answer, inverse).dual_vars)

    return invert


def duals_of(constraints: Sequence[Any], invert: Invert, row_count: int, kept_rows: Indices) -> Duals:
    """`kept_rows` are those of the compiled rows that the agent has, in its own order."""
    factors = invert(np.ones(row_count))
    numbered = invert(np.arange(1, row_count + 1, dtype=float))
    names = made_distinct(
        getattr(constraint, "label", None) or f"{UNLABELLED}{place}]" for place, constraint in enumerate(constraints)
    )
    # CVXPY drops a constraint with no entries, and so gives it no dual value.
    named = [
        Named(name, list(np.shape(factors.get(constraint.id, []))))
        for name, constraint in zip(names, constraints, strict=True)
    ]

    def entries(duals: Mapping[int, Any]) -> Array:
        return np.concatenate([np.zeros(0), *(np.ravel(duals.get(one.id, []), order="F") for one in constraints)])

    all_factors = entries(factors)
    used = np.flatnonzero(all_factors)
    rows = np.rint(entries(numbered)[used] / all_factors[used]).astype(np.intp) - 1
    places = np.zeros(row_count, dtype=np.intp)
    places[kept_rows] = np.arange(len(kept_rows))
    return Duals(named, SparseMatrix((len(all_factors), len(kept_rows)), used, places[rows], all_factors[used]))


def save_duals(constraints: Sequence[Any], values: NamedValues | None) -> None:
    """Writes the dual values to the user's constraints, in their order. With no values, it clears them."""
    for constraint, value in zip(constraints, values.values() if values else [None] * len(constraints), strict=True):
        if value is not None and np.size(value):
            constraint.save_dual_value(np.array(value) if np.ndim(value) else value)
            continue
        for variable in constraint.dual_variables:
            variable.save_value(None)
