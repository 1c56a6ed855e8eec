"""The rule max_leverage.

A row's *leverage* is its diagonal entry in the projection onto some columns and a constant (Hoaglin and Welsch, "The
hat matrix in regression and ANOVA"). It is 1 if a combination of the columns is 0 in all other rows, and sums of
products of those columns then hold that row's own values.
"""

from collections.abc import Sequence

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_stats.site.rules import RuleBroken

_DEPENDENT = 1e-11  # A singular value below this share of the largest is only rounding.


def check_leverage(names: Sequence[str], columns: Array, most: float) -> None:
    """`columns` has one in each of its rows."""
    varies = np.ptp(columns, axis=1) > 0 if columns.size else np.zeros(0, dtype=bool)
    if most >= 1 or not varies.any():
        return
    columns = columns[varies]
    columns /= np.abs(columns).max(axis=1, keepdims=True)  # so that no square overflows
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(np.linalg.qr(columns.T, mode="r"), full_matrices=False)
    kept = sizes > _DEPENDENT * sizes[0]
    whitening = directions[kept] / sizes[kept, None]
    basis = whitening @ columns
    leverages = 1 / columns.shape[1] + np.einsum("ij,ij->j", basis, basis)
    if leverages.max() > most:
        combination = basis[:, leverages.argmax()] @ whitening  # of the columns, that is nearest to that row alone
        name = names[np.flatnonzero(varies)[np.abs(combination).argmax()]]
        cause = f"one row stands alone, most of all in {quoted(name)}. Change or drop that term."
        raise RuleBroken("max_leverage", cause, name)
