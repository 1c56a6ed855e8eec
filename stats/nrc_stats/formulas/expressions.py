"""The arithmetic on columns that a formula may hold. It is parsed as Python's, but never run as Python."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeGuard

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, quoted
from nrc_protocol.control import Label
from nrc_stats.formulas.bands import Bands
from nrc_stats.formulas.splines import Spline

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive, "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "exp": np.exp,
    "sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "floor": np.floor, "ceil": np.ceil,
}  # fmt: skip
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.Not: np.logical_not, ast.Invert: np.logical_not,
    ast.And: np.logical_and, ast.BitAnd: np.logical_and, ast.Or: np.logical_or, ast.BitOr: np.logical_or,
}  # fmt: skip
# Each would use a mean, a spread or knots of the site's own rows.
_OF_ALL_ROWS = (
    "center", "centre", "scale", "standardize", "standardise", "poly", "ns", "cr", "cs", "cc", "te", "lag",
    "mean", "median", "std", "sd", "var", "min", "max", "sum", "rank", "qcut", "quantile", "cumsum", "diff",
)  # fmt: skip
_BACKTICKED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")
_HIDDEN = re.compile(r"_column_([0-9a-f]*)_")


def hide_names(text: str) -> str:
    """With each `name in backticks` spelt as an identifier."""
    return _BACKTICKED.sub(lambda found: found[0] if found[1] is None else f"_column_{found[1].encode().hex()}_", text)


def show_names(text: str, mark: str = "`") -> str:
    return _HIDDEN.sub(lambda found: mark + bytes.fromhex(found[1]).decode(errors="replace") + mark, text)


def source_of(node: ast.AST) -> str:
    return show_names(ast.unparse(node))


def parse(text: str) -> ast.expr:
    try:
        return ast.parse(hide_names(text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{quoted(text)} cannot be read. Mend it; an unusual name goes in `backticks`.") from None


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


def _words(node: ast.expr) -> list[str] | None:
    """The texts that a comparison has on one side."""
    items = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    words = [item.value for item in items if isinstance(item, ast.Constant) and isinstance(item.value, str)]
    return words if words and len(words) == len(items) else None


class Expression:
    """Raises InputError for anything but arithmetic, comparisons and a few functions."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.numbers: list[str] = []  # the columns that it needs as numbers
        self.texts: list[str] = []  # and those that it compares with text
        self.amounts: list[str] = []  # those of the numbers that it uses outside any comparison
        self.compared: list[tuple[str, Label]] = []  # each column that is tested for a value, with that value
        self.comparisons: dict[str, Array] = {}  # by their text, with their results once it has been evaluated
        self._values: tuple[Mapping[str, Array], Mapping[str, list[str]]] | None = None
        self._depth = 0  # of the comparisons that the walk is inside
        self._tree = parse(text)
        try:
            self.bands = Bands.of(self._tree) if is_call_of(self._tree, "cut") else None
            with np.errstate(all="ignore"):
                self._walk(self.bands.argument if self.bands else self._tree)
        except (RecursionError, OverflowError):
            raise InputError(f"{quoted(text)} nests too deeply, or has too large a number. Simplify it.") from None

    @property
    def source(self) -> str:
        """Its text, with the spacing and the quotes in one style."""
        return source_of(self._tree)

    @property
    def columns(self) -> list[str]:
        return [*self.numbers, *self.texts]

    @property
    def is_condition(self) -> bool:
        """Whether it can only be 1 or 0."""
        return _is_condition(self._tree)

    def evaluate(self, numbers: Mapping[str, Array], texts: Mapping[str, list[str]], rows: int) -> Array:
        """A comparison gives 1 or 0, and a cut the band's place. Raises InputError where a part is not finite."""
        self._values = numbers, texts
        with np.errstate(all="ignore"):
            values = self.bands.places(self._walk(self.bands.argument)) if self.bands else self._walk(self._tree)
        return np.broadcast_to(values, rows).astype(float)

    def _walk(self, node: ast.expr) -> Array:
        """Without values it only checks the expression, and notes its columns."""
        value = np.asarray(self._value(node), dtype=float)
        if self._values and not np.isfinite(value).all():
            bad = np.flatnonzero(~np.isfinite(value))
            where = " and ".join(f"{name} is {self._values[0][name][bad[0]]:g}" for name in self.numbers)
            cause = f"{quoted(source_of(node))} is not a finite number"
            raise DataError(
                f"{cause}{f' where {where}' if where else ''}, "
                f"in {len(bad):,} of the rows. Change the formula, as in log(x + 1), or mend those rows.",
                f"{cause} in some rows. Change the formula, or leave them out with where.",
            )
        return value

    def _value(self, node: ast.expr) -> Any:
        if (name := column_of(node)) is not None:
            if name not in self.numbers:
                self.numbers.append(name)
            if not self._depth and name not in self.amounts:
                self.amounts.append(name)
            return self._values[0][name] if self._values else 1.0
        match node:
            case ast.Constant(value=int() | float()):
                return node.value
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](self._walk(node.left), self._walk(node.right))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self._walk(node.operand))
            case ast.BoolOp():
                return reduce(_OPERATORS[type(node.op)], map(self._walk, node.values))
            case ast.Compare():
                sides = [node.left, *node.comparators]
                self._depth += 1
                result = reduce(np.logical_and, map(self._compare, sides, node.ops, sides[1:]))
                self._depth -= 1
                self.comparisons[source_of(node)] = np.asarray(result, dtype=float)
                return result
            case ast.Call() if function_of(node) in FUNCTIONS and len(node.args) == 1 and not node.keywords:
                return FUNCTIONS[function_of(node)](self._walk(node.args[0]))
            case ast.Subscript(slice=ast.Constant(value=int() as number)) if is_call_of(node.value, "bs"):
                return self._of_basis(Spline.of(node.value), number)
        raise _refusal(node)

    def _of_basis(self, spline: Spline, number: int) -> Array:
        if number >= spline.size:
            raise InputError(f"in {quoted(self.text)}, the basis has only {spline.size} functions. Count from 0.")
        values = self._walk(spline.argument)
        return spline.function(number, np.atleast_1d(values), source_of(spline.argument)) if self._values else values

    def _compare(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Any:
        if any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in (left, right)):
            raise InputError(f"in {quoted(self.text)}, & and | bind before a comparison. Write (a > 1) & (b > 2).")
        among = isinstance(operator, ast.In | ast.NotIn)
        negated = isinstance(operator, ast.NotEq | ast.NotIn)
        if _words(left) and not among:
            left, right = right, left
        words = _words(right)
        name = column_of(left)
        if words and name is not None and (among or isinstance(operator, ast.Eq | ast.NotEq)):
            if name not in self.texts:
                self.texts.append(name)
            self._note_compared(name, words)
            cells = self._values[1][name] if self._values else []
            return np.array([cell.strip() in words for cell in cells] if self._values else True) != negated
        items = right.elts if among and isinstance(right, ast.List | ast.Tuple) else [right]
        if items == [right] and type(operator) not in _OPERATORS:
            raise _refusal(ast.Compare(left, [operator], [right]))
        value = self._walk(left)
        others = [self._walk(item) for item in items]
        if name is not None and (among or isinstance(operator, ast.Eq | ast.NotEq)):
            self._note_compared(name, [float(one) for item, one in zip(items, others, strict=True) if _is_number(item)])
        test = np.equal if among else _OPERATORS[type(operator)]
        holds: Any = np.zeros(value.shape, dtype=bool)
        for other in others:
            holds = holds | test(_beside(value, other), _beside(other, value))
        return holds != (among and negated)

    def _note_compared(self, name: str, values: Sequence[Label]) -> None:
        if not self._values:
            self.compared += [(name, value) for value in values if (name, value) not in self.compared]


def _is_number(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def _beside(values: Array, other: Array) -> Array:
    """One side of a comparison. A column that holds the other side's constant in single precision equals it."""
    return (
        np.where(values == other.astype(np.float32), other, values)
        if values.ndim > other.ndim and other % 1
        else values
    )


def _is_condition(node: ast.expr) -> bool:
    match node:
        case ast.Call(args=[inner]) if function_of(node) == "I":
            return _is_condition(inner)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return True
    return isinstance(node, ast.Compare | ast.BoolOp)


def _refusal(node: ast.expr) -> InputError:
    shown = quoted(source_of(node))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        return InputError(f"{shown} has ^, which is no power here. Write **, as in I(age**2).")
    if isinstance(node, ast.Call):
        name = function_of(node)
        if name.rpartition(".")[2] in _OF_ALL_ROWS:
            return InputError(
                f"{quoted(name)} depends on all of a site's rows, so it would differ from site to site. "
                "Write fixed numbers instead, as in I((age - 50) / 10) or I(age**2)."
            )
        if name in ("bs", "cut"):
            return InputError(f"{shown} is not allowed here: {name} must be a whole term, or a factor of one. Mend it.")
        if name in FUNCTIONS:
            return InputError(f"{shown} is not allowed: {name} takes one argument. Mend it.")
        shown = quoted(name)
    return InputError(
        f"{shown} is not allowed. A formula is not code: use arithmetic, comparisons, C, cut or bs as a whole term, "
        f"and {', '.join(FUNCTIONS)}."
    )
