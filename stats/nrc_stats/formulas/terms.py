"""From terms and levels to the columns of the design matrix, coded as in statsmodels' formulas."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_protocol.control import Label
from nrc_stats.tables.cells import show_label

Coding = dict[str, bool]  # for each categorical factor, whether its reference level has a column too

_MOST_SUBSETS = 1_000_000  # of the terms' categorical factors, each of which is looked at: a second's work


class Part(NamedTuple):
    factor: str
    level: int | None  # None for the factor's own number; otherwise 1 where it has that level, and 0 elsewhere
    name: str


Recipe = tuple[Part, ...]  # a column is the product of its parts


def _codings(categorical: Sequence[str], spanned: set[frozenset[str]]) -> list[Coding]:
    """What a term adds to the interactions that earlier terms have `spanned`, so that no column repeats others."""
    subsets = (subset for size in range(len(categorical) + 1) for subset in combinations(categorical, size))
    unspanned = [subset for subset in subsets if frozenset(subset) not in spanned]
    codings = {frozenset(subset): dict.fromkeys(subset, False) for subset in unspanned}
    spanned.update(codings)
    _merge(codings, categorical)
    return list(codings.values())


def _merge(codings: dict[frozenset[str], Coding], categorical: Sequence[str]) -> None:
    """A constant and a factor's contrasts span the same as a column for each of its levels.

    So a coding can be merged into one that has a further factor. As in patsy, it is always the first such that is.
    """
    in_order = list(codings)
    place_of = {factors: place for place, factors in enumerate(in_order)}
    untried = list(range(len(in_order)))  # a heap of places
    while untried:
        shorter = in_order[heapq.heappop(untried)]
        further = _further_factor(shorter, codings, categorical) if shorter in codings else None
        if further is None:
            continue
        longer = shorter | {further}
        codings[longer][further] = True
        del codings[shorter]
        for other in (longer - {factor} for factor in shorter):  # these may now fit it
            if other in codings and place_of[other] < place_of[shorter]:
                heapq.heappush(untried, place_of[other])


def _further_factor(
    shorter: frozenset[str], codings: Mapping[frozenset[str], Coding], categorical: Sequence[str]
) -> str | None:
    for factor in categorical:
        longer = None if factor in shorter else codings.get(shorter | {factor})
        if longer and codings[shorter].items() <= longer.items():
            return factor
    return None


def _check_subsets(terms: Sequence[Sequence[str]], levels: Mapping[str, Sequence[Label]]) -> None:
    subsets = [2 ** sum(factor in levels for factor in term) for term in terms]
    if max(subsets, default=0) > limits.DIMENSION:  # each subset needs a column
        raise _too_many_variables()
    if sum(subsets) > _MOST_SUBSETS:
        raise InputError(
            f"the model's terms hold over {_MOST_SUBSETS:,} interactions of categorical factors, which is the limit. "
            "Use fewer interactions."
        )


def _too_many_variables() -> InputError:
    return InputError(f"the model has over {limits.DIMENSION:,} variables. Use fewer interactions.")


def _parts(factor: str, levels: Sequence[Label] | None, whole: bool) -> list[Part]:
    if levels is None:
        return [Part(factor, None, factor)]
    mark = "" if whole else "T."
    return [Part(factor, at, f"{factor}[{mark}{show_label(level)}]") for at, level in enumerate(levels) if at or whole]


def recipes(terms: Sequence[Sequence[str]], levels: Mapping[str, Sequence[Label]], constant: bool) -> Iterator[Recipe]:
    """`constant` says that the model has an intercept, or cannot tell a constant from zero."""
    return (recipe for _, recipe in recipes_by_term(terms, levels, constant))


def recipes_by_term(
    terms: Sequence[Sequence[str]], levels: Mapping[str, Sequence[Label]], constant: bool
) -> Iterator[tuple[Sequence[str], Recipe]]:
    """Each with the term that it comes from."""
    spanned: dict[frozenset[str], set[frozenset[str]]] = {frozenset(): {frozenset()} if constant else set()}
    _check_subsets(terms, levels)
    count = 0
    for term in terms:
        numeric = frozenset(factor for factor in term if factor not in levels)
        for coding in _codings([factor for factor in term if factor in levels], spanned.setdefault(numeric, set())):
            used = [factor for factor in term if factor in numeric or factor in coding]
            choices = [_parts(factor, levels.get(factor), coding.get(factor, False)) for factor in used]
            if (count := count + prod(map(len, choices))) >= limits.DIMENSION:
                raise _too_many_variables()
            yield from ((term, parts[::-1]) for parts in product(*reversed(choices)))


def name_of(recipe: Recipe) -> str:
    return ":".join(part.name for part in recipe)


def build(columns: Sequence[Recipe], factors: Mapping[str, Array], rows: int) -> Array:
    matrix = np.ones((len(columns), rows))
    for column, recipe in zip(matrix, columns, strict=True):
        for part in recipe:
            column *= factors[part.factor] if part.level is None else factors[part.factor] == part.level
    return matrix.T
