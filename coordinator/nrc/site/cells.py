"""Finds small cells: a level, a class, a group or a side of a two-valued column that has few rows, but not none."""

from collections.abc import Sequence

import numpy as np

from nrc.site.rules import RuleBroken
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted


def has_two_values(column: Array) -> bool:
    if not len(column):
        return False
    low, high = column.min(), column.max()
    return bool(low < high and ((column == low) | (column == high)).all())


def check_cells(name: str, columns: Sequence[Array], least: int) -> None:
    """A cell has the rows that agree in all the columns."""
    cells = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        values, places = np.unique(column, return_inverse=True)
        cells = np.unique(cells * len(values) + places, return_inverse=True)[1] if len(columns) > 1 else places
    if len(cells) and np.bincount(cells).min() < least:
        cause = f"some value of {quoted(name)} has too few rows. Merge it with another, or leave it out with where."
        raise RuleBroken("min_cell", cause, name)
