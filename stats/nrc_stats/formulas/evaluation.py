"""Works out an expression for all rows at once.

A missing number is NaN, and a missing text is None. As in R, what is computed from a gap is a gap, except where the
result does not depend on it: in `isna`, in the branch that `ifelse` does not take, and in an `and` or an `or` that its
other parts settle. Any other value that is not finite, such as log(0), is refused.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import DataError, quoted
from nrc_stats.formulas import syntax
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.splines import Spline
from nrc_stats.formulas.syntax import Comparison, column_of, function_of, source_of
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.dates import in_one_form
from nrc_stats.tables.levels import to_level

Texts = Sequence[str | None]

_ALL_ROWS = np.array(True)


@dataclass
class Evaluation:
    """The first fields have the columns that the expression needs, by its names for them."""

    rows: int
    numbers: Mapping[str, Array]
    texts: Mapping[str, Texts]
    is_missing: Mapping[str, Mask]
    orders: Mapping[str, Sequence[str]]
    comparisons: dict[str, Array] = field(default_factory=dict)  # It keeps the result of each, by its text.

    def of_numbers(self, expression: Expression) -> Array:
        """A comparison gives 1 or 0, and a cut the band's place."""
        bands = expression.bands
        with np.errstate(all="ignore"):
            values = self._number(bands.argument if bands else expression.tree, _ALL_ROWS)
            if bands:
                values = np.where(np.isnan(values), np.nan, bands.places(values))
        return np.broadcast_to(values, self.rows).astype(float)

    def of_texts(self, expression: Expression) -> list[str | None]:
        with np.errstate(all="ignore"):
            cells: list[str | None] = np.broadcast_to(self._text(expression.tree, _ALL_ROWS), self.rows).tolist()
        return cells

    def _text(self, node: ast.expr, in_use: Mask) -> NDArray[Any]:
        node = syntax.without_identity(node)
        if choice := syntax.choice_of(node):
            return self._chosen(choice, in_use, self._text, np.array(None))
        if (name := column_of(node)) is not None:
            return np.array(self.texts[name], dtype=object)
        assert isinstance(node, ast.Constant) and isinstance(node.value, str | int | float)
        return np.array(show_label(node.value if isinstance(node.value, str) else float(node.value)), dtype=object)

    def _chosen(
        self, choice: Sequence[ast.expr], in_use: Mask, evaluate: Callable[[ast.expr, Mask], Any], gap: Any
    ) -> NDArray[Any]:
        """A branch counts only in the rows that take it, so ifelse(x > 0, log(x), 0) is safe."""
        condition = self._number(choice[0], in_use)
        is_known = ~np.isnan(condition)
        result = gap
        for branch, is_taken in zip(choice[1:], (is_known & (condition != 0), condition == 0), strict=True):
            if not syntax.is_gap(branch):
                result = np.where(is_taken, evaluate(branch, in_use & is_taken), result)
        return np.asarray(result)

    def _number(self, node: ast.expr, in_use: Mask) -> Array:
        if (name := column_of(node)) is not None:
            return self.numbers[name]
        if test := syntax.gap_test_of(node):
            tested, result_for_a_gap = test
            column = column_of(tested)
            is_missing = np.isnan(self._number(tested, in_use)) if column is None else self.is_missing[column]
            return np.asarray(is_missing == result_for_a_gap, dtype=float)
        if choice := syntax.choice_of(node):
            return self._chosen(choice, in_use, self._number, np.nan)
        if logic := syntax.logic_of(node):
            return _joined([self._number(part, in_use) for part in logic[0]], needs_all=logic[1])
        if isinstance(node, ast.Compare):
            result = _joined([self._compare(link, in_use) for link in Comparison.all_of(node)], needs_all=True)
            self.comparisons[source_of(node)] = result
            return result
        if isinstance(node, ast.Subscript):
            return self._of_basis(node, in_use)
        return self._arithmetic(node, in_use)

    def _arithmetic(self, node: ast.expr, in_use: Mask) -> Array:
        function, arguments = _operation(node)
        operands = [self._number(argument, in_use) for argument in arguments]
        result = np.asarray(function(*operands), dtype=float)
        has_gap = reduce(np.logical_or, map(np.isnan, operands), np.array(False))
        is_undefined = ~np.isfinite(result) & ~has_gap
        if (is_undefined & in_use).any():
            raise self._not_finite(node, np.flatnonzero(is_undefined & in_use))
        is_unusable = has_gap | is_undefined
        return np.where(is_unusable, np.nan, result) if is_unusable.any() else result

    def _not_finite(self, node: ast.expr, rows: NDArray[np.intp]) -> DataError:
        values = [f"{name} is {column[rows[0]]:g}" for name, column in self.numbers.items() if len(column)]
        where = f" where {' and '.join(values)}" if values else ""
        cause = f"{quoted(source_of(node))} is not a finite number"
        return DataError(
            f"{cause}{where}, in {len(rows):,} of the rows. Change the formula, as in log(x + 1), or mend those rows.",
            f"{cause} in some rows. Change the formula, or leave them out with where.",
        )

    def _of_basis(self, node: ast.Subscript, in_use: Mask) -> Array:
        assert isinstance(node.value, ast.Call) and isinstance(node.slice, ast.Constant)
        assert isinstance(node.slice.value, int)
        spline = Spline.of(node.value)
        values = np.atleast_1d(np.where(in_use, self._number(spline.argument, in_use), np.nan))
        return spline.function(node.slice.value, values, source_of(spline.argument))

    def _compare(self, link: Comparison, in_use: Mask) -> Array:
        if link.text:
            return self._compare_text(link, *link.text)
        test = syntax.ORDERINGS.get(link.operator, np.equal)
        value = self._number(link.left, in_use)
        results = [np.zeros(value.shape)]
        for other in (self._number(item, in_use) for item in link.items):
            holds = test(_beside(value, other), _beside(other, value))
            results.append(np.where(np.isnan(value) | np.isnan(other), np.nan, holds))
        result = _joined(results, needs_all=False)
        return 1 - result if link.is_negated else result

    def _compare_text(self, link: Comparison, name: str, words: list[str]) -> Array:
        cells = self.texts[name]
        distinct = {cell for cell in set(cells) if cell is not None}
        if link.operator in syntax.ORDERINGS:
            rank = _ranks(name, self.orders[name], words[0], distinct)
            result = {cell: syntax.ORDERINGS[link.operator](rank[cell], rank[words[0]]) for cell in distinct}
        else:
            forms = {*words, *map(in_one_form, words)}
            result = {cell: (cell.strip() in forms) != link.is_negated for cell in distinct}
        return np.array([np.nan if cell is None else result[cell] for cell in cells], dtype=float)


def _operation(node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
    """Returns the function of a node that `Expression` has checked, and its arguments."""
    match node:
        case ast.BinOp():
            return syntax.OPERATORS[type(node.op)], [node.left, node.right]
        case ast.UnaryOp():
            return syntax.OPERATORS[type(node.op)], [node.operand]
        case ast.Call() if syntax.extreme_of(node):
            extreme = syntax.EXTREMES[function_of(node)]
            return lambda *values: reduce(extreme, values), node.args
        case ast.Call():
            return syntax.FUNCTIONS[function_of(node)], node.args
    assert isinstance(node, ast.Constant)
    number = syntax.days_of(node) if isinstance(node.value, str) else node.value
    return lambda: number, []


def _joined(parts: Sequence[Array], needs_all: bool) -> Array:
    """One false part settles an `and`, and one true part an `or`, even if another part is missing."""
    settling = [part == 0 if needs_all else np.abs(part) > 0 for part in parts]
    is_settled = reduce(np.logical_or, settling)
    has_gap = reduce(np.logical_or, map(np.isnan, parts))
    return np.where(is_settled, float(not needs_all), np.where(has_gap, np.nan, float(needs_all)))


def _beside(values: Array, other: Array) -> Array:
    """Returns one side of a comparison. A column that holds the other side's constant in single precision equals it."""
    if values.ndim > other.ndim and other % 1:
        return np.where(values == other.astype(np.float32), other, values)
    return values


def _ranks(name: str, order: Sequence[str], word: str, cells: set[str]) -> dict[str, int]:
    rank_of = {to_level(category): rank for rank, category in enumerate(order)}
    remedy = "Check how that is spelt; or declare all its levels, in their order, with cost.levels."
    if to_level(word) not in rank_of:
        cause = f"{quoted(word)} is none of the ordered categories of {quoted(name)}. {remedy}"
        raise DataError(cause, cause)
    for cell in sorted(cell for cell in cells if to_level(cell) not in rank_of):
        raise DataError(
            f"{quoted(name)} has the value {quoted(cell)}, which has no place in its order. {remedy}",
            f"{quoted(name)} has a value with no place in its order. Declare all its levels, with cost.levels.",
        )
    return {cell: rank_of[to_level(cell)] for cell in (word, *cells)}
