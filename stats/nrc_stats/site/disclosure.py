"""Checks a site's rules on rows against what an analysis says that its sums could disclose.

A *small cell* is a level, a class, a group or a side of a two-valued column that has few rows, but not none.

A row's *leverage* is its diagonal entry in the projection onto some columns and a constant (Hoaglin and Welsch, "The
hat matrix in regression and ANOVA"). It is 1 if a combination of the columns is 0 in all other rows, and sums of
products of those columns then hold that row's own values.
"""

from collections.abc import Sequence

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_stats.analyses.base import Cells, SiteRows
from nrc_stats.site.rules import RuleBroken, Rules

_DEPENDENT = 1e-11  # A singular value below this share of the largest is only rounding.


def check_disclosures(rows: SiteRows, rules: Rules) -> None:
    rules.check_rows(rows.count)
    for disclosure in rows.disclosures():
        if isinstance(disclosure, Cells):
            _check_cells(disclosure, rules.min_cell)
        else:
            check_leverage(disclosure.names, disclosure.columns, rules.max_leverage)


def _check_cells(declared: Cells, least: int) -> None:
    name, columns, cause = declared
    cells = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        values, places = np.unique(column, return_inverse=True)
        cells = np.unique(cells * len(values) + places, return_inverse=True)[1] if len(columns) > 1 else places
    if len(cells) and np.bincount(cells).min() < least:
        usual = f"some value of {quoted(name)} has too few rows. Merge it with another, or leave it out with where."
        raise RuleBroken("min_cell", cause or usual, name)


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
