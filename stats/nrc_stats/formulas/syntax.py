"""The syntax of the arithmetic in a formula. It is parsed as Python's, but never run as Python."""

import ast
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from nrc_agent.common.errors import InputError, quoted
from nrc_stats.tables.dates import to_days

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive, "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp,
    "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "floor": np.floor, "ceil": np.ceil,
}  # fmt: skip
# These take two or more values of one row. R and NumPy have their own names for them.
EXTREMES: dict[str, Callable[[Any, Any], Any]] = {
    "min": np.minimum, "pmin": np.minimum, "minimum": np.minimum,
    "max": np.maximum, "pmax": np.maximum, "maximum": np.maximum,
}  # fmt: skip
CHOICES = ("ifelse", "where")
GAP_TESTS = {"isna": True, "isnull": True, "notna": False, "notnull": False}  # Each has its result for a gap.
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Not: np.logical_not, ast.Invert: np.logical_not,
}  # fmt: skip
ORDERINGS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip
_TURNED: dict[type[ast.cmpop], type[ast.cmpop]] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_GAPS = ("NA", "None", "np.nan", "numpy.nan", "pd.NA")
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")
_RS_GAP_TEST = re.compile(rf"{_QUOTED.pattern}|(!\s*)?(?<![\w.])is\.?na(?=\s*\()")
_HIDDEN = re.compile(r"_column_([0-9a-f]*)_")
_BARE_DATE = re.compile(r"\b\d{4}-\d\d-\d\d\b")


def hide_names(text: str) -> str:
    """Returns it as Python can parse it: each `name in backticks` is an identifier, and R's is.na is isna."""

    def as_identifier(found: re.Match[str]) -> str:
        return found[0] if found[1] is None else f"_column_{found[1].encode().hex()}_"

    def as_python(found: re.Match[str]) -> str:
        if found[0][0] in "'\"`":
            return found[0]
        return "notna" if found[2] else "isna"

    return _QUOTED.sub(as_identifier, _RS_GAP_TEST.sub(as_python, text))


def show_names(text: str, mark: str = "`") -> str:
    return _HIDDEN.sub(lambda found: mark + bytes.fromhex(found[1]).decode(errors="replace") + mark, text)


def source_of(node: ast.AST) -> str:
    return show_names(ast.unparse(node))


def parse(text: str) -> ast.expr:
    try:
        return ast.parse(hide_names(text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{quoted(text)} cannot be read. {how_to_mend(text)}") from None


def how_to_mend(text: str) -> str:
    """Returns the advice for text that cannot be parsed."""
    if date := _BARE_DATE.search(_QUOTED.sub("", text)):
        return f'Write a date in quotes, as "{date[0]}".'
    return "Mend it; an unusual name goes in `backticks`."


def column_of(node: ast.expr) -> str | None:
    """The column that a node names: as age, ph.ecog, `blood group` or Q("blood group")."""
    match node:
        case ast.Name():
            return show_names(node.id, "")
        case ast.Attribute(value=ast.Name() | ast.Attribute()) if (start := column_of(node.value)) is not None:
            return f"{start}.{node.attr}"
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)], keywords=[]):
            return name
    return None


def function_of(call: ast.Call) -> str:
    return re.sub(r"^(np|numpy|pd|pandas)\.", "", source_of(call.func))


def is_call_of(node: ast.expr, *functions: str) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and function_of(node) in functions


def without_identity(node: ast.expr) -> ast.expr:
    """Returns what stands inside any I(...) around the node."""
    while is_call_of(node, "I") and len(node.args) == 1 and not node.keywords:
        node = node.args[0]
    return node


def words_of(node: ast.expr) -> list[str] | None:
    """Returns the texts that a comparison has on one side."""
    items = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    words = [item.value for item in items if isinstance(item, ast.Constant) and isinstance(item.value, str)]
    return words if words and len(words) == len(items) else None


def days_of(node: ast.expr) -> float | None:
    """Returns the number of a date in quotes."""
    return to_days(node.value) if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def is_gap(branch: ast.expr) -> bool:
    """Whether a branch of ifelse stands for a missing value."""
    return ast.unparse(branch) in _GAPS


def gap_test_of(node: ast.expr) -> tuple[ast.expr, bool] | None:
    """Returns what isna(x) or x.notna() tests, and its result for a gap."""
    match node:
        case ast.Call(args=[tested], keywords=[]) if function_of(node) in GAP_TESTS:
            return tested, GAP_TESTS[function_of(node)]
        case ast.Call(func=ast.Attribute(value=tested, attr=name), args=[], keywords=[]) if name in GAP_TESTS:
            return tested, GAP_TESTS[name]
    return None


def choice_of(node: ast.expr) -> list[ast.expr] | None:
    """Returns the condition and the two branches of ifelse(condition, yes, no)."""
    return node.args if is_call_of(node, *CHOICES) and len(node.args) == 3 and not node.keywords else None


def extreme_of(node: ast.expr) -> list[ast.expr] | None:
    """Returns the arguments of min(a, b) or max(a, b)."""
    return node.args if is_call_of(node, *EXTREMES) and len(node.args) > 1 and not node.keywords else None


def logic_of(node: ast.expr) -> tuple[list[ast.expr], bool] | None:
    """Returns the parts of an `and` or an `or`, in either spelling, and whether all must hold."""
    match node:
        case ast.BoolOp():
            return node.values, isinstance(node.op, ast.And)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            return [node.left, node.right], isinstance(node.op, ast.BitAnd)
    return None


def gives_text(node: ast.expr) -> bool:
    """Whether it is a word, or an ifelse with a word in some branch."""
    node = without_identity(node)
    if choice := choice_of(node):
        return any(map(gives_text, choice[1:]))
    return isinstance(node, ast.Constant) and isinstance(node.value, str) and days_of(node) is None


class Comparison(NamedTuple):
    """One link of a chain such as 18 <= age < 65. Any text stands on its right."""

    left: ast.expr
    operator: type[ast.cmpop]
    right: ast.expr

    @classmethod
    def all_of(cls, node: ast.Compare) -> list["Comparison"]:
        sides = [node.left, *node.comparators]
        links = (cls(left, type(operator), right) for left, operator, right in zip(sides, node.ops, sides[1:]))  # noqa: B905
        return [link._turned() if words_of(link.left) and not link.is_among else link for link in links]

    def _turned(self) -> "Comparison":
        return Comparison(self.right, _TURNED.get(self.operator, self.operator), self.left)

    @property
    def is_among(self) -> bool:
        return self.operator in (ast.In, ast.NotIn)

    @property
    def is_negated(self) -> bool:
        return self.operator in (ast.NotEq, ast.NotIn)

    @property
    def items(self) -> list[ast.expr]:
        """What the left side is compared with."""
        return self.right.elts if self.is_among and isinstance(self.right, ast.List | ast.Tuple) else [self.right]

    @property
    def text(self) -> tuple[str, list[str]] | None:
        """The column and the words, if it compares a column with text. Dates are put in order as numbers."""
        name = column_of(self.left)
        words = words_of(self.right)
        if name is None or words is None:
            return None
        if self.operator in ORDERINGS and not (isinstance(self.right, ast.Constant) and days_of(self.right) is None):
            return None
        return name, words
