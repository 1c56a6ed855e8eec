"""The key `where` is a condition that chooses the rows of an analysis. It is written as inside `I(...)`.

A condition has three values, as in SQL and R: true, false, and unknown where a value is missing. So a row meets
`a > 1 or b > 1` if a is missing and b is 2. A row for which the whole condition is unknown counts as one with a gap.
A later part is worked out only for the rows that the earlier ones have left open, so `x > 0 and log(x) > 1` is safe.
"""

import ast
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, PublicInputError, quoted
from nrc_agent.common.sparse import Indices
from nrc_protocol.control import Doubt
from nrc_stats.formulas import doubts
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.factors import FactorValues
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.selection import find
from nrc_stats.formulas.syntax import function_of, parse, source_of
from nrc_stats.tables.cells import COMMON_VALUES, show_label
from nrc_stats.tables.loaded_table import LoadedTable

# In this order, `and` is the least of its parts, `or` is the greatest, and `not` is 1 less its part.
_FALSE = 0.0
_UNKNOWN = 0.5
_TRUE = 1.0
_OTHER_CODE = 3.0  # It stands for any uncommon code, since the size of a code says nothing.
_EXAMPLE = 'Write a condition, such as age >= 18 or (age >= 18) & (arm == "drug").'

Use = Literal["amount", "code", "comparison"]


def checked_condition(text: str) -> Expression:
    try:
        condition = Expression(text)
    except InputError as error:
        has_lone_sign = re.search("(?<![<>=!])=(?!=)", text)
        hint = " To test for a value, write ==." if has_lone_sign and "cannot be read" in str(error) else ""
        raise InputError(f"cost.where: {error}{hint}") from None
    if condition.is_categorical:
        raise InputError(f"cost.where: {quoted(text)} gives {'bands' if condition.bands else 'text'}. {_EXAMPLE}")
    if not condition.columns:
        raise InputError(f"cost.where: {quoted(text)} uses no column. {_EXAMPLE}")
    return condition


class Checked(NamedTuple):
    """Something in a condition that the sites compare, to see whether they code it alike."""

    values: Array  # It has an entry for each of the file's rows, which is NaN if the row does not count.
    use: Use


class Where:
    """Finds the rows of a table that meet a condition."""

    def __init__(self, table: LoadedTable, text: str, drop: bool) -> None:
        self._table = table
        self._text = text
        self._drop = drop
        self._truths = np.zeros(0)
        self._condition = condition = checked_condition(text)
        self._numbers = [find(table, name, "cost.where") for name in condition.numbers]
        self._texts = [find(table, name, "cost.where") for name in condition.texts]
        for name, value in condition.compared:
            table.declare(find(table, name, "cost.where"), words=[show_label(value)])
        self.doubts: Counter[Doubt] = Counter()
        self._needed: tuple[Sequence[int], Sequence[int]] = (), ()

    @property
    def met(self) -> Indices:
        """The rows for which it is true, once `narrow` has been called."""
        return np.flatnonzero(self._truths == _TRUE)

    @property
    def excluded(self) -> Indices:
        """The rows for which it is false."""
        return np.flatnonzero(self._truths == _FALSE)

    @property
    def unknown(self) -> int:
        return int(np.count_nonzero(self._truths == _UNKNOWN))

    def left_out(self, only_complete: bool) -> Indices:
        """Returns the rows that do not meet it. `only_complete` skips those that lack one of the further columns."""
        is_left_out = self._truths != _TRUE
        for column in self._table.whole_columns(*self._needed) if only_complete else ():
            is_left_out &= ~column.is_gap
        return np.flatnonzero(is_left_out)

    def narrow(self, numbers: Sequence[int], texts: Sequence[int]) -> LoadedTable:
        """The rows that meet it. Those further columns are read with its own, so that the file is parsed once."""
        count = self._table.load([*numbers, *self._numbers], [*texts, *self._texts])
        self._needed = numbers, texts
        self._truths = self._truth(parse(self._text), np.arange(count))
        unknown = np.flatnonzero(self._truths == _UNKNOWN)
        if len(unknown) and not self._drop:
            raise self._refusal_of_gap(unknown[0])
        self._count_doubts()
        met = self.met
        if count and not len(met):
            self._table.notes.append(f"warning: no row meets where = {quoted(self._text)}. Check the condition")
        return self._table.of_rows(met)

    def _refusal_of_gap(self, row: int) -> InputError:
        columns = self._table.whole_columns(self._numbers, self._texts)
        for at, column in zip([*self._numbers, *self._texts], columns, strict=True):
            if column.is_gap[row]:
                return self._table.gap_in(row, at)
        return PublicInputError('cost.where has no value in some rows. Change it, or set missing = "drop".')

    def checked_columns(self) -> dict[str, Checked]:
        """Returns what shows whether the condition selects the same kind of rows here as at other sites.

        An *amount*, as in creat > 1, is compared in the rows that meet the condition. A *code*, as in smoker == 1, is
        the same in all of those, so it is compared in all rows. So is the result of a *comparison* with text.
        """
        condition = self._condition
        checked = {}
        for name, at in zip(condition.numbers, self._numbers, strict=True):
            values = self._table.whole_columns([at], [])[0].with_gaps(np.nan)
            tested_for = {value for column, value in condition.compared if column == name}
            if not tested_for:
                checked[self._table.names[at]] = Checked(np.where(self._truths == _TRUE, values, np.nan), "amount")
            elif tested_for <= set(COMMON_VALUES):
                is_other = ~(np.isin(values, COMMON_VALUES) | np.isnan(values))
                checked[self._table.names[at]] = Checked(np.where(is_other, _OTHER_CODE, values), "code")
        for text in condition.text_comparisons:
            truth = self._comparison(text, np.arange(len(self._truths)))
            checked[text] = Checked(np.where(truth == _UNKNOWN, np.nan, truth), "comparison")
        return checked

    def with_own_doubts(self, others: Mapping[Doubt, int]) -> dict[Doubt, int]:
        """Where both have a doubt, they have counted some of the same rows, so the larger count stands."""
        return {doubt: max(self.doubts[doubt], others.get(doubt, 0)) for doubt in (*others, *self.doubts)}

    def _count_doubts(self) -> None:
        """Over all rows, and for each column alone, so that no count is of the few rows that other parts have left."""
        for column, read in zip(self._numbers, self._table.whole_columns(self._numbers, []), strict=True):
            self.doubts[Doubt(doubts.TEXT, self._table.names[column])] = int(np.count_nonzero(read.is_unexplained))
        for name, value in self._condition.compared:
            test = Factor(name, expression=f"Q({name!r}) == {value!r}")
            values = FactorValues(self._table, [], [test], [], drop=True)
            values.numbers(test)
            for doubt, count in values.doubts.items():
                self.doubts[doubt] = count

    def _truth(self, node: ast.expr, rows: Indices) -> Array:
        match node:
            case ast.Call(args=[inner]) if function_of(node) == "I":
                return self._truth(inner, rows)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return _TRUE - self._truth(node.operand, rows)
            case ast.BoolOp():
                return self._joined(node.values, rows, needs_all=isinstance(node.op, ast.And))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return self._joined([node.left, node.right], rows, needs_all=isinstance(node.op, ast.BitAnd))
        return self._comparison(source_of(node), rows)

    def _joined(self, parts: Sequence[ast.expr], rows: Indices, needs_all: bool) -> Array:
        settled, combine = (_FALSE, np.minimum) if needs_all else (_TRUE, np.maximum)
        truth = self._truth(parts[0], rows)
        for part in parts[1:]:
            is_open = truth != settled
            truth[is_open] = combine(truth[is_open], self._truth(part, rows[is_open]))
        return truth

    def _comparison(self, text: str, rows: Indices) -> Array:
        """Or a column that holds only 1 and 0."""
        checked_condition(text)
        factor = Factor(text, expression=text)
        values = FactorValues(self._table.of_rows(rows), [], [factor], [], drop=True)
        known = values.numbers(factor)
        if not np.isin(known, (_FALSE, _TRUE)).all():
            raise PublicInputError(f"cost.where: {quoted(text)} is not just true or false. {_EXAMPLE}")
        truth = np.full(len(rows), _UNKNOWN)
        truth[values.rows] = known
        return truth
