"""Keeps the values of an identifier at a standing site.

A column is an *identifier* if it has many levels with few rows each, as the names of patients with three visits have.
That is judged in the whole file too, because a narrow `where` leaves few levels of any column. Levels that the analyst
has declared, and the bands of a cut, say nothing that the analyst did not write.
"""

from collections.abc import Hashable, Iterable

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.common.sparse import Indices
from nrc_stats.datasets.usage import Usage
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.inputs import place_of
from nrc_stats.site.cells import count_by_cell
from nrc_stats.site.rules import RuleBroken

_MOST_LEVELS = 10  # Grades, stages and scores have no more.
_ROWS_A_LEVEL = 5  # On average, a category has at least so many.


def numbered(cells: Iterable[Hashable | None]) -> Array:
    """Gives equal cells one number, and a gap NaN."""
    number_of: dict[Hashable, int] = {}
    keys = (cell.strip() if isinstance(cell, str) else cell for cell in cells)
    return np.array([np.nan if key is None else number_of.setdefault(key, len(number_of)) for key in keys], dtype=float)


def is_identifier(values: Array, people: Indices | None) -> bool:
    is_known = ~np.isnan(values)
    places = np.unique(values[is_known], return_inverse=True)[1]
    counts = count_by_cell(places, None if people is None else people[is_known])
    return len(counts) > _MOST_LEVELS and bool(counts.mean() < _ROWS_A_LEVEL)


def check_identifiers(usage: Usage, people: Indices | None) -> None:
    """`people` has the person of each of the file's rows."""
    for factor, places in usage.categorical:
        if factor.levels is None and _would_tell_one(factor, places, usage, people):
            cause = (
                f"{quoted(factor.name)} has many values with few rows each, as an identifier has, so they do not leave "
                "the site. Leave it out; or form groups, with cut or ifelse; or declare its levels."
            )
            raise RuleBroken("identifier", cause, factor.name)


def _would_tell_one(factor: Factor, places: Array, usage: Usage, people: Indices | None) -> bool:
    expression = Expression(factor.expression) if factor.expression else None
    if expression and (expression.bands or expression.is_condition):
        return False
    if is_identifier(places, None if people is None else people[usage.used]):
        return True
    if expression is None:
        assert isinstance(factor.column, int)
        return is_identifier(numbered(usage.cells_of(factor.column)), people)
    for name in expression.copied if expression.gives_text else expression.amounts:
        column = numbered(usage.cells_of(place_of(usage.table, name)))
        # Arithmetic such as id + 1 hides nothing, if it keeps all values apart.
        is_as_fine = 0 < _distinct(column[usage.used][~np.isnan(places)]) <= _distinct(places)
        if (expression.gives_text or is_as_fine) and is_identifier(column, people):
            return True
    return False


def _distinct(values: Array) -> int:
    return len(np.unique(values[~np.isnan(values)]))
