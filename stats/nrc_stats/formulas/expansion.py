"""Multiplies out a formula's operators into terms, within limits that are checked before the work is done.

The operators are those of Wilkinson and Rogers (1973), "Symbolic description of factorial models for analysis of
variance". The terms and their order are formulaic's. Its own expansion is not used, because it has no bound, takes
exponential time for a power, and takes quadratic memory for a long sum.
"""

from collections.abc import Callable, Sequence
from typing import Any

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError

Term = tuple[str, ...]  # its factors, as they are written
Terms = dict[frozenset[str], Term]  # in order. Of a:b and b:a, the first is kept

_MOST_FACTORS_HANDLED = 20_000_000  # about a second's work, and five times what the largest allowed power takes


class Expansion:
    """Of one formula. Each operand is used once, so an operator may change it in place."""

    def __init__(self, rest: str) -> None:
        """`rest` is the factor that stands for "."."""
        self.tokens: dict[str, Any] = {}  # formulaic's, by the factor
        self._rest = rest
        self._factors_handled = 0
        self._binary: dict[str, Callable[[Terms, Terms], Terms]] = {
            "+": _add,
            "-": _remove,
            ":": self._interact,
            "*": self._cross,
            "/": self._nest,
            "in": lambda nested, outer: self._nest(outer, nested),
            "**": self._power,
            "^": self._power,
        }

    def terms(self, tree: Any) -> list[Term]:
        """Of a part of formulaic's syntax tree. A long sum is a deep tree, so there is no recursion."""
        nodes = []
        unvisited = [tree]
        while unvisited:
            nodes.append(unvisited.pop())
            unvisited += getattr(nodes[-1], "args", ())
        operands: list[Terms] = []
        for node in reversed(nodes):
            operands.append(self._evaluate(node, operands))
        return sorted(operands[0].values(), key=self._degree)

    def _degree(self, term: Term) -> int:
        return sum(not self.is_literal(factor) for factor in term)

    def is_literal(self, factor: str) -> bool:
        return factor in self.tokens and self.tokens[factor].kind.value == "value"

    def _evaluate(self, node: Any, operands: list[Terms]) -> Terms:
        if not hasattr(node, "args"):
            self.tokens.setdefault(node.token, node)
            return _single(node.token)
        if not node.args:
            return _single(self._rest)
        right = operands.pop()
        if len(node.args) == 1:
            return {} if node.operator.symbol == "-" else right
        return self._binary[node.operator.symbol](operands.pop(), right)

    def _interact(self, left: Terms, right: Terms) -> Terms:
        self._factors_handled += len(right) * sum(map(len, left)) + len(left) * sum(map(len, right))
        if self._factors_handled > _MOST_FACTORS_HANDLED:
            raise InputError(
                f"multiplying it out would pass the limit of {_MOST_FACTORS_HANDLED:,} factors. Use fewer interactions."
            )
        products: Terms = {}
        for left_factors, left_term in left.items():
            for right_factors, right_term in right.items():
                factors = left_factors | right_factors
                if factors not in products:
                    products[factors] = tuple(dict.fromkeys(left_term + right_term))
            _check_count(products)
        return products

    def _cross(self, left: Terms, right: Terms) -> Terms:
        products = self._interact(left, right)
        return _add(_add(left, right), products)

    def _nest(self, outer: Terms, nested: Terms) -> Terms:
        if not outer:
            raise InputError("it nests a term in nothing. Put a term before the /.")
        all_factors = tuple(dict.fromkeys(factor for term in outer.values() for factor in term))
        self._factors_handled += sum(map(len, outer))
        return _add(outer, self._interact({frozenset(all_factors): all_factors}, nested))

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        result = base
        for _ in range(self._whole_number(list(exponent.values())) - 1):
            higher = self._interact(result, base)
            if list(higher.values()) == list(result.values()):  # and so will all higher powers be
                break
            result = higher
        return result

    def _whole_number(self, terms: Sequence[Term]) -> int:
        text = ":".join(terms[0]) if len(terms) == 1 else ""
        if not (self.is_literal(text) and text.isascii() and text.isdigit() and text.strip("0")):
            raise InputError("a power must be a whole number above 0. Write it as in (a + b + c)**2.")
        return int(text.lstrip("0")[:9])  # nine digits are more than any power needs to stop changing


def _single(factor: str) -> Terms:
    return {frozenset([factor]): (factor,)}


def _add(left: Terms, right: Terms) -> Terms:
    for factors, term in right.items():
        left.setdefault(factors, term)
    _check_count(left)
    return left


def _remove(left: Terms, right: Terms) -> Terms:
    for factors in right:
        left.pop(factors, None)
    return left


def _check_count(terms: Terms) -> None:
    if len(terms) > limits.TERMS:
        raise InputError(f"it has over {limits.TERMS:,} terms, which is the limit. Use fewer interactions.")
