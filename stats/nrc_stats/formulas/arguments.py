"""The arguments of a formula's functions. They are constants, written as in Python or as in R."""

import ast
from collections.abc import Sequence
from math import inf

from nrc_agent.common.errors import InputError, quoted, suggest

_INFINITY = ("inf", "Inf", "np.inf", "numpy.inf", "math.inf", "float('inf')")
_TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}


def arguments_of(call: ast.Call, function: str, names: Sequence[str]) -> dict[str, ast.expr]:
    """By name. `names` has them in the order in which they may be given without one."""
    if len(call.args) > len(names):
        raise InputError(f"{function} has too many arguments. It takes {', '.join(names)}.")
    given = dict(zip(names, call.args, strict=False))
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in names or keyword.arg in given:
            unused = [name for name in names if name not in given]
            raise InputError(f"{function} takes no further {quoted(keyword.arg)}. {suggest(keyword.arg or '', unused)}")
        given[keyword.arg] = keyword.value
    return given


def number_of(node: ast.expr, what: str) -> float:
    match node:
        case ast.UnaryOp(op=ast.USub()):
            return -number_of(node.operand, what)
        case ast.Constant(value=int() | float() as number):
            return float(number)
    if ast.unparse(node) in _INFINITY:
        return inf
    raise InputError(f"{what} has {quoted(ast.unparse(node))}, where a fixed number is due. Write the number itself.")


def items_of(node: ast.expr) -> list[ast.expr]:
    """Of [a, b], (a, b) or c(a, b). Anything else is one item."""
    match node:
        case ast.List() | ast.Tuple():
            return node.elts
        case ast.Call(func=ast.Name(id="c"), keywords=[]):
            return node.args
    return [node]


def truth_of(node: ast.expr | None, what: str, default: bool) -> bool:
    if node is not None and ast.unparse(node) not in _TRUTHS:
        raise InputError(f"{what} is {quoted(ast.unparse(node))}. Write True or False.")
    return default if node is None else _TRUTHS[ast.unparse(node)]
