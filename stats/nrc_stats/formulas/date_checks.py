"""Refuses to compare a date with a bare number, since that number means another day in each program.

Each part of an expression has a *degree*: how far its value moves when the day from which dates are counted moves by
one. A date has degree 1, and a number or a difference of two dates has degree 0. Two sides can be compared only if
their degrees are equal. A part such as log(entry) has none, which is NaN here.
"""

import ast
from collections.abc import Callable
from math import nan

from nrc_agent.common.errors import PublicInputError, quoted
from nrc_stats.formulas import syntax
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.splines import Spline
from nrc_stats.formulas.syntax import Comparison, column_of, is_call_of, source_of

_IN_QUOTES = 'Write a date in quotes, as in entry >= "2020-02-01", or take a difference, as in entry - "2020-01-01".'


def checked_degree(expression: Expression, is_date: Callable[[str], bool | None]) -> float:
    """`is_date` gives None for a column with no value. Nothing can be said then, and the result is 0."""
    kinds = {name: is_date(name) for name in expression.numbers}
    if None in kinds.values():
        return 0.0
    degrees = _Degrees({name for name, kind in kinds.items() if kind})
    if expression.bands:
        return degrees.of_a_number(expression.bands.argument, "the edges of its bands")
    return degrees.of(expression.tree)


class _Degrees:
    def __init__(self, dates: set[str]) -> None:
        self._dates = dates

    def of(self, node: ast.expr) -> float:
        if (name := column_of(node)) is not None:
            return float(name in self._dates)
        if syntax.gap_test_of(node):
            return 0.0
        if choice := syntax.choice_of(node):
            self.of(choice[0])
            return self._shared(node, [branch for branch in choice[1:] if not syntax.is_gap(branch)])
        if arguments := syntax.extreme_of(node):
            return self._shared(node, arguments)
        match node:
            case ast.Constant():
                return float(syntax.days_of(node) is not None)
            case ast.Compare():
                for link in (link for link in Comparison.all_of(node) if not link.text):
                    self._shared(node, [link.left, *link.items])
                return 0.0
            case ast.BinOp(op=ast.Add()):
                return self.of(node.left) + self.of(node.right)
            case ast.BinOp(op=ast.Sub()):
                return self.of(node.left) - self.of(node.right)
            case ast.Call(args=[argument]) if is_call_of(node, "I", "floor", "ceil"):
                return self.of(argument)
            case ast.Subscript(value=ast.Call() as call):
                return self.of_a_number(Spline.of(call).argument, "the knots of its spline")
        parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        degrees = [self.of(part) for part in parts if isinstance(part, ast.expr)]
        return nan if any(degrees) else 0.0

    def of_a_number(self, node: ast.expr, numbers: str) -> float:
        if self.of(node):
            raise PublicInputError(f"{quoted(source_of(node))} is a date, but {numbers} are bare numbers. {_IN_QUOTES}")
        return 0.0

    def _shared(self, whole: ast.expr, parts: list[ast.expr]) -> float:
        first, *others = [self.of(part) for part in parts] or [0.0]
        if all(degree == first for degree in others) or syntax.gives_text(whole):
            return first
        shown = quoted(source_of(whole))
        if any(column_of(part) in self._dates for part in ast.walk(whole) if isinstance(part, ast.expr)):
            raise PublicInputError(f"{shown} sets a date against a bare number. {_IN_QUOTES}")
        raise PublicInputError(
            f"{shown} has a date, but its column holds no dates. Save that column as dates, or as text such as "
            "2020-01-31."
        )
