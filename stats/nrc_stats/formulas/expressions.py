"""The arithmetic on columns that a formula may hold, and what each expression needs from a table.

This file only checks an expression and notes its columns. evaluation.py works out its values.
"""

import ast
from collections.abc import Iterable

from nrc_agent.common.errors import InputError, quoted
from nrc_protocol.control import Label
from nrc_stats.formulas import syntax
from nrc_stats.formulas.arguments import number_of
from nrc_stats.formulas.bands import Bands
from nrc_stats.formulas.splines import Spline
from nrc_stats.formulas.syntax import Comparison, column_of, function_of, is_call_of, source_of, without_identity

# Each would use a mean, a spread or knots of the site's own rows.
_OF_ALL_ROWS = (
    "center", "centre", "scale", "standardize", "standardise", "poly", "ns", "cr", "cs", "cc", "te", "lag",
    "mean", "median", "std", "sd", "var", "min", "max", "sum", "rank", "qcut", "quantile", "cumsum", "diff",
)  # fmt: skip


class Expression:
    """Raises InputError for anything but arithmetic, comparisons and a few functions."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tree = syntax.parse(text)
        # These are the columns that it needs, by the way in which it needs them.
        self.numbers: list[str] = []
        self.amounts: list[str] = []  # These are the numbers that it uses outside any comparison.
        self.texts: list[str] = []
        self.ordered: list[str] = []  # These are the texts that it compares by their order.
        self.copied: list[str] = []  # These are the texts that an ifelse can give as its result.
        self.tested: list[str] = []  # Of these it asks whether they are missing, so they may hold either.
        self.compared: list[tuple[str, Label]] = []  # It tests each of these columns for this value.
        self.text_comparisons: list[str] = []
        self.handles_gaps = False  # With isna or ifelse, it can have a value in a row that lacks one of its columns.
        self._depth = 0  # The walk is inside this many comparisons.
        try:
            self.bands = Bands.of(self.tree) if is_call_of(self.tree, "cut") else None
            self.gives_text = syntax.gives_text(self.tree)
            if self.gives_text:
                self._note_text(self.tree)
            else:
                self._note(self.bands.argument if self.bands else self.tree)
        except (RecursionError, OverflowError):
            raise InputError(f"{quoted(text)} nests too deeply, or has too large a number. Simplify it.") from None

    @property
    def columns(self) -> list[str]:
        return [*self.numbers, *self.texts, *self.tested]

    @property
    def is_categorical(self) -> bool:
        return self.gives_text or self.bands is not None

    @property
    def is_condition(self) -> bool:
        """Whether it can only be 1 or 0."""
        node = without_identity(self.tree)
        is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
        return bool(is_negation or isinstance(node, ast.Compare) or syntax.logic_of(node) or syntax.gap_test_of(node))

    def _note(self, node: ast.expr) -> None:
        """Checks a part that gives a number."""
        if (name := column_of(node)) is not None:
            _add(self.numbers, name)
            if not self._depth:
                _add(self.amounts, name)
        elif test := syntax.gap_test_of(node):
            self._note_tested(test[0])
        elif choice := syntax.choice_of(node):
            self.handles_gaps = True
            self._note_all([choice[0], *(branch for branch in choice[1:] if not syntax.is_gap(branch))])
        elif isinstance(node, ast.Compare):
            self._note_comparisons(node)
        else:
            self._note_all(self._operands(node))

    def _note_all(self, nodes: Iterable[ast.expr]) -> None:
        for node in nodes:
            self._note(node)

    def _operands(self, node: ast.expr) -> list[ast.expr]:
        if logic := syntax.logic_of(node):
            return logic[0]
        match node:
            case ast.Constant(value=int() | float() as number):
                float(number)  # It may be too large.
                return []
            case ast.Constant() if syntax.days_of(node) is not None:
                return []
            case ast.BinOp() if type(node.op) in syntax.OPERATORS:
                return [node.left, node.right]
            case ast.UnaryOp():
                return [node.operand]
            case ast.Call(args=[argument], keywords=[]) if function_of(node) in syntax.FUNCTIONS:
                return [argument]
            case ast.Call() if syntax.extreme_of(node):
                return node.args
            case ast.Subscript(slice=ast.Constant(value=int() as number)) if is_call_of(node.value, "bs"):
                spline = Spline.of(node.value)
                if number >= spline.size:
                    size = spline.size
                    raise InputError(f"in {quoted(self.text)}, the basis has only {size} functions. Count from 0.")
                return [spline.argument]
        raise _refusal(node)

    def _note_tested(self, node: ast.expr) -> None:
        self.handles_gaps = True
        if (name := column_of(node)) is None:
            self._note(node)
        else:
            _add(self.tested, name)

    def _note_text(self, node: ast.expr) -> None:
        """Checks an ifelse that gives words, or one of its branches."""
        node = without_identity(node)
        if choice := syntax.choice_of(node):
            self.handles_gaps = True
            self._note(choice[0])
            for branch in (branch for branch in choice[1:] if not syntax.is_gap(branch)):
                self._note_text(branch)
        elif (name := column_of(node)) is not None:
            _add(self.texts, name)
            _add(self.copied, name)
        elif not (isinstance(node, ast.Constant) and isinstance(node.value, str | int | float)):
            raise InputError(
                f"in {quoted(self.text)}, one branch gives text and another is arithmetic. Use words and columns alone."
            )

    def _note_comparisons(self, node: ast.Compare) -> None:
        self._depth += 1
        links = Comparison.all_of(node)
        for link in links:
            self._note_comparison(link)
        self._depth -= 1
        if all(link.text for link in links):
            _add(self.text_comparisons, source_of(node))

    def _note_comparison(self, link: Comparison) -> None:
        if any(isinstance(side, ast.BinOp) and syntax.logic_of(side) for side in (link.left, link.right)):
            raise InputError(f"in {quoted(self.text)}, & and | bind before a comparison. Write (a > 1) & (b > 2).")
        is_ordering = link.operator in syntax.ORDERINGS
        has_no_list = link.is_among and link.items == [link.right] and not link.text
        if link.operator in (ast.Is, ast.IsNot) or has_no_list:
            raise _refusal(ast.Compare(link.left, [link.operator()], [link.right]))
        if link.text:
            name, words = link.text
            _add(self.texts, name)
            if is_ordering:
                _add(self.ordered, name)
            else:
                self._note_compared(name, words)
            return
        self._note_all([link.left, *link.items])
        if not is_ordering and (column := column_of(link.left)) is not None:
            self._note_compared(column, [number_of(item, "==") for item in link.items if _is_number(item)])

    def _note_compared(self, name: str, values: Iterable[Label]) -> None:
        self.compared += [(name, value) for value in dict.fromkeys(values) if (name, value) not in self.compared]


def _add(names: list[str], name: str) -> None:
    if name not in names:
        names.append(name)


def _is_number(node: ast.expr) -> bool:
    literal = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    return isinstance(literal, ast.Constant) and isinstance(literal.value, int | float)


def _refusal(node: ast.expr) -> InputError:
    shown = quoted(source_of(node))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        return InputError(f"{shown} has ^, which is no power here. Write **, as in I(age**2).")
    if isinstance(node, ast.Call):
        name = function_of(node)
        if name.rpartition(".")[2] in _OF_ALL_ROWS and not (name in syntax.EXTREMES and len(node.args) > 1):
            return InputError(
                f"{quoted(name)} depends on all of a site's rows, so it would differ from site to site. "
                "Write fixed numbers instead, as in I((age - 50) / 10) or min(age, 65)."
            )
        if name in ("bs", "cut"):
            return InputError(f"{shown} is not allowed here: {name} must be a whole term, or a factor of one. Mend it.")
        if name in (*syntax.FUNCTIONS, *syntax.GAP_TESTS):
            return InputError(f"{shown} is not allowed: {name} takes one argument. Mend it.")
        if name in syntax.EXTREMES:
            return InputError(f"{shown} is not allowed: {name} takes two or more values, and no keyword. Mend it.")
        if name in syntax.CHOICES:
            return InputError(f"{shown} is not allowed: {name} takes a condition and two values, unnamed. Mend it.")
        shown = quoted(name)
    return InputError(
        f"{shown} is not allowed. A formula is not code: use arithmetic, comparisons, C, cut or bs as a whole term, "
        f"and {', '.join(syntax.FUNCTIONS)}, min, max, ifelse, isna."
    )
