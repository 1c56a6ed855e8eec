"""Takes from a table the columns that one expression needs, in the forms in which it needs them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import DataError, quoted
from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Doubt
from nrc_stats.formulas import doubts
from nrc_stats.formulas.evaluation import Evaluation, Texts
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.selection import find
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.dates import in_one_form
from nrc_stats.tables.levels import as_written
from nrc_stats.tables.table import Table


class ReadColumns(NamedTuple):
    """Columns by their places in a table. A gap is NaN in a number, and None in a text."""

    rows: int
    numbers: dict[int, Array]
    texts: dict[int, Texts]

    def is_missing(self, at: int) -> Mask:
        if at in self.numbers:
            return np.isnan(self.numbers[at])
        return np.array([cell is None for cell in self.texts[at]], dtype=bool)


def place_of(table: Table, name: str) -> int:
    return find(table, name, "cost.formula")


def evaluation_of(expression: Expression, table: Table, read: ReadColumns, exact_decimals: bool) -> Evaluation:
    """`exact_decimals` undoes single precision before any arithmetic, so that equal differences come out equal."""
    at = {name: place_of(table, name) for name in expression.columns}
    numbers = {name: read.numbers[at[name]] for name in expression.numbers}
    if exact_decimals:
        numbers = {name: _as_written(column) for name, column in numbers.items()}
    return Evaluation(
        read.rows,
        numbers,
        texts={name: _by_label(expression, name, table, read.texts[at[name]]) for name in expression.texts},
        is_missing={name: read.is_missing(at[name]) for name in expression.tested},
        orders={name: _order_of(table, name) for name in expression.ordered},
    )


def _as_written(column: Array) -> Array:
    if not np.array_equal(column, column.astype(np.float32), equal_nan=True):
        return column
    values, places = np.unique(column, return_inverse=True)
    return np.array([as_written(value) for value in values.tolist()])[places]


def _by_label(expression: Expression, name: str, table: Table, cells: Texts) -> Texts:
    """A labelled number stands for its label, unless the formula names the number itself."""
    at = place_of(table, name)
    words = [value for column, value in expression.compared if column == name and isinstance(value, str)]
    labels = {show_label(number): label for number, label in (table.stored(at).labels or {}).items()}
    if labels:
        cells = [cell if cell is None or cell in words else labels.get(cell, cell) for cell in cells]
    distinct = [cell for cell in set(cells) if cell is not None]
    has_only_numbers = bool(distinct) and all(map(table.gaps(at).is_number, distinct))
    if has_only_numbers and words and all(to_number(word) is None for word in words):
        table.notes.append(f"warning: {doubts.compared_with_text(name)}")
    return cells


def _order_of(table: Table, name: str) -> Sequence[str]:
    order = table.order_of(place_of(table, name))
    if order is None:
        cause = (
            f"{quoted(name)} is compared with text by its order, but it has none. Declare its levels from the least to "
            'the greatest, with cost.levels; or list the values, as in grade in ["mid", "high"]. Write a date as '
            '"2020-01-31".'
        )
        raise DataError(cause, cause)
    return order


def count_matches(expression: Expression, evaluation: Evaluation) -> dict[Doubt, int]:
    """Counts the rows that have each value which the expression tests for, and those that nearly have it."""
    found = {}
    for name, value in expression.compared:
        exact = Doubt(doubts.FOUND, name, show_label(value))
        if not isinstance(value, str):
            found[exact] = int(np.isin(evaluation.numbers[name], [value, float(np.float32(value))]).sum())
            continue
        counts = Counter(cell.strip() for cell in evaluation.texts[name] if cell is not None)
        found[exact] = counts.pop(value, 0) + counts.pop(in_one_form(value), 0)
        alike = (count for cell, count in counts.items() if name_key(cell) == name_key(value))
        found[Doubt(doubts.CASE, name, value)] = sum(alike)
    return found
