"""A formula may contain the following. The library formulaic reads its syntax, and nothing in it is ever run.

- `y ~ a + b`: y is explained by a and b. `y ~ . - c` takes all other columns but c, and `y ~ a - 1` has no intercept.
- `a:b`: a product. `a * b` is `a + b + a:b`, and `a / b` is `a + a:b`. `(a + b + c)**2` adds the products of all pairs.
- `I(a / 10 + b**2)`, `I(a > 65)`, `I(arm == "drug")`, `I((a in [1, 2]) & (b < 5))`: arithmetic. A comparison is 1 or 0.
- `log`, `log2`, `log10`, `log1p`, `exp`, `sqrt`, `abs`, `sin`, `cos`, `floor`, `ceil`: functions of one argument.
- `min(a, 65)`, `max(a, b, 0)`: the least or the greatest of some values of one row.
- `isna(a)`, or `is.na(a)`, and `notna(a)`: 1 or 0, by whether the value is missing. The row is kept either way.
- `ifelse(a > 1, b, 0)`: one of two values. A gap counts only in the branch that the row takes, and `NA` as a branch
  makes one. With a word in a branch it is categorical, so `ifelse(stage == "IV", "III", stage)` merges two levels.
- `I(grade >= "mid")`: a comparison of ordered categories. They are ordered in pandas, Parquet or R, by their numbers in
  a file with labels, or by `levels`.
- `I(leave - entry)`, `I(entry >= "2020-02-01")`: arithmetic on dates, in days. A date is written in quotes.
- `C(a)`, or `factor(a)`: a categorical column. `C(a, Treatment("x"))` names its reference, and
  `C(a, levels=["x", "y"])` declares its levels.
- `cut(a, [0, 50, 65, inf])`: bands, as in pandas, with its `right`, `labels` and `include_lowest`. A value in none is
  missing, with a warning. A band that no row has is left out. `C(cut(...), Treatment("(50, 65]"))` names the reference.
- `bs(a, knots=[50, 65], lower_bound=18, upper_bound=100)`: a B-spline, as in patsy, with its `degree` and
  `include_intercept`. A value outside the bounds is refused, in `predict` too.
- `site`: the site's name, as a categorical column, unless the data have such a column. New rows then need that column.
- `offset(log(years))`: an offset.
- `Surv(time, status)`: the left side of a Cox model, or of survival curves.
- A name may have dots, as `ph.ecog` has. One with spaces goes between backticks.
"""

import ast
import re
from functools import cache
from itertools import accumulate, product
from math import prod
from typing import Any

from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_protocol.control import Label
from nrc_stats.formulas.arguments import items_of
from nrc_stats.formulas.expansion import Expansion
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.formula import Factor, Formula
from nrc_stats.formulas.splines import Spline
from nrc_stats.formulas.syntax import (
    column_of,
    function_of,
    hide_names,
    how_to_mend,
    is_call_of,
    parse,
    show_names,
    source_of,
)
from nrc_stats.tables.levels import to_level

_REST = "_all_other_columns_"
_NO_RESPONSE = "_no_response_"
_LONGEST = 100_000
_DEEPEST = 1_000  # of brackets, which take formulaic quadratic time
_TREATMENT = ("Treatment", "contr.treatment")
_TEXT = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_HIDDEN_TEXT = re.compile(r"'_text_((?:[0-9a-f]{2})+)_'")
_EXAMPLE = 'Write it as in "y ~ age + C(stage)".'


def parse_formula(text: str) -> Formula:
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"cost.formula: {error}") from None


def parse_variables(text: str) -> list[Factor]:
    """Those of a description: a formula's right side, with no products."""
    if re.match(r"[^('\"]*~", hide_names(text)):
        raise InputError(
            f'{quoted(text)} has a ~. List the variables, as in "age + C(sex)", and name the groups with by.'
        )
    formula = _parse(f"{_NO_RESPONSE} ~ {text}")
    is_plain = formula.rest_at is None and not formula.roles and all(len(term) == 1 for term in formula.terms)
    if not (formula.terms and is_plain):
        raise InputError(
            f'{quoted(text)} is no list of variables. Name each, with + between them, as in "age + C(sex)".'
        )
    return [term[0] for term in formula.terms]


def _hide_texts(text: str) -> str:
    """formulaic counts the brackets inside quotes too, and so could not read the level "(50, 60]"."""
    return _TEXT.sub(lambda found: f"'_text_{found[0].encode(errors='replace').hex()}_'", text)


def _show_texts(text: str) -> str:
    return _HIDDEN_TEXT.sub(lambda found: bytes.fromhex(found[1]).decode(errors="replace"), text)


def _syntax_tree(text: str) -> tuple[Any, list[str]]:
    """formulaic's, and the columns that the right side names on their own."""
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos.tokenize import tokenize

    hidden = _hide_texts(hide_names(text))
    try:
        tokens = [word for token in tokenize(hidden) for word in _words_of(token)]
        _check_tokens(tokens)
        right = tokens[[word for word, _ in tokens].index("~") :]
        named = list(dict.fromkeys(word for word, kind in right if kind == "name"))
        tree = DefaultFormulaParser().get_ast(hidden)
    except InputError:
        raise
    except Exception as error:  # formulaic raises its own errors, and those of Python's parser
        cause = printable(show_names(_show_texts(str(error).partition("\n")[0].partition(" (<")[0]))).rstrip(".")
        raise InputError(f"it cannot be read ({cause}). {how_to_mend(text)}") from None
    return tree, [show_names(name, "") for name in named]


def _words_of(token: Any) -> list[tuple[str, str]]:
    """Each with its kind. formulaic reads a run of signs, such as the two in "y ~ -1", as one token."""
    kind = token.kind.value if token.kind else ""
    words = re.split("(~)", token.token) if kind == "operator" else [token.token]
    return [(word, kind) for word in words if word]


def _check_tokens(tokens: list[tuple[str, str]]) -> None:
    words = [word for word, _ in tokens]
    signs = "".join(word for word, kind in tokens if kind == "operator")
    if words.count("~") != 1 or words[0] == "~" or "|" in signs:
        raise InputError(f"it needs a target, one ~, and then terms, with no |. {_EXAMPLE}")
    depths = accumulate((word == "(") - (word == ")") for word in words)
    if max(depths) > _DEEPEST:
        raise InputError(f"its brackets are over {_DEEPEST:,} deep, which is the limit. Use fewer.")
    powers = [at for at, word in enumerate(words) if word in ("^", "**")]
    for at in (at for at in powers if tokens[at - 1][1] in ("name", "python")):
        base = show_names(_show_texts(words[at - 1]))
        raise InputError(f"a power of the one term {quoted(base)} is that term again. Write I({base}**2).")
    if words.count(".") > 1 or ("." in words and powers):
        raise InputError('"." stands for all other columns, and can be used once and in no power. Name the columns.')


def _parse(text: str) -> Formula:
    if len(text) > _LONGEST:
        raise InputError(f"it is over the limit of {_LONGEST:,} characters. Use target and features instead.")
    tree, named = _syntax_tree(text)
    expansion = Expansion(_REST)
    left_terms, right_terms = map(expansion.terms, tree.args)
    node_of = cache(lambda word: _node_of(expansion.tokens[word].to_factor()))
    factors_of = cache(lambda word: _factors(node_of(word)))

    left = [word for term in left_terms for word in term]
    if len(left) != 1 or left == [_REST]:
        raise InputError("its left side must be one target. Put arithmetic in I(...), and fit targets one by one.")
    response, roles = _left_side(node_of(left[0]))

    terms = list[list[Factor]]()
    intercept = False
    rest_at = None
    offsets = list[str]()
    for term in right_terms:
        if term == ("1",):
            intercept = True
        elif term == (_REST,):
            rest_at = len(terms)
        elif _REST in term:
            raise InputError('"." cannot be part of an interaction. Name the columns.')
        elif len(term) == 1 and _is_call(node := node_of(term[0]), "offset", 1):
            offsets.append(f"({source_of(node.args[0])})")  # type: ignore[attr-defined]
        else:
            choices = [factors_of(word) for word in term]
            if len(terms) + prod(map(len, choices)) > limits.TERMS:
                raise InputError(f"its splines multiply out to over {limits.TERMS:,} terms, the limit. Use fewer.")
            terms += [list(factors[::-1]) for factors in product(*reversed(choices))]
    if offsets:
        roles["offset"] = _factor(parse(" + ".join(offsets)))
    return Formula(response, terms, roles, intercept, rest_at, named)


def _node_of(factor: Any) -> ast.expr:
    written = _show_texts(factor.expr)
    if factor.eval_method.value == "literal":
        raise InputError(f"the number {written} is no term. Put arithmetic in I(...), and a name in `backticks`.")
    return ast.Name(written) if factor.eval_method.value == "lookup" else parse(written)


def _is_call(node: ast.expr, name: str, arguments: int) -> bool:
    return isinstance(node, ast.Call) and (function_of(node), len(node.args), node.keywords) == (name, arguments, [])


def _left_side(node: ast.expr) -> tuple[Factor, dict[str, Factor]]:
    if isinstance(node, ast.Call) and function_of(node) == "Surv":
        if not _is_call(node, "Surv", 2):
            raise InputError("Surv takes a time and an event, and no more. Write it as Surv(time, status).")
        return _factor(node.args[0]), {"event": _factor(node.args[1])}
    return _factor(node), {}


def _factors(node: ast.expr) -> list[Factor]:
    """A spline has several."""
    if not is_call_of(node, "bs"):
        return [_factor(node)]
    return [_factor(ast.Subscript(node, ast.Constant(number))) for number in range(Spline.of(node).size)]


def _factor(node: ast.expr) -> Factor:
    if is_call_of(node, "C", "factor") and node.args:
        return _categorical(node)
    if (column := column_of(node)) is not None:
        return Factor(column, column)
    text = source_of(node)
    expression = Expression(text)
    if not expression.columns:
        raise InputError(f"{quoted(text)} uses no column. Remove it.")
    return Factor(text, expression=text, categorical=expression.is_categorical)


def _categorical(call: ast.Call) -> Factor:
    """C(column) or R's factor(column), with levels=[...] and with patsy's Treatment("reference")."""
    inner = _factor(call.args[0])
    factor = replace(inner, name=f"{function_of(call)}({source_of(call.args[0])})", categorical=True)
    for key, value in [*(("contrasts", one) for one in call.args[1:]), *((k.arg, k.value) for k in call.keywords)]:
        if key == "levels" and items_of(value) != [value]:
            factor = replace(factor, levels=[_level(item) for item in items_of(value)])
        elif key == "contrasts" and isinstance(value, ast.Call) and function_of(value) in _TREATMENT:
            chosen = [*value.args, *(keyword.value for keyword in value.keywords)]
            factor = replace(factor, reference=_level(chosen[0]) if chosen else None)
        elif not (key == "contrasts" and source_of(value) in _TREATMENT):
            raise InputError(
                f'{quoted(source_of(value))} is not allowed in C. It takes levels=["a", "b"], and Treatment("a").'
            )
    return factor


def _level(node: ast.expr) -> Label:
    literal = node.operand if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) else node
    if not (isinstance(literal, ast.Constant) and isinstance(literal.value, str | int | float)):
        raise InputError(f"{quoted(source_of(node))} is not allowed as a level. Write a number, or text in quotes.")
    if isinstance(literal.value, str):
        return literal.value
    return to_level(("-" if literal is not node else "") + str(literal.value))
