"""Which of a DataFrame's columns a fit needs, so that no other is copied into its folder."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from nrc.results.models.frames import is_category
from nrc_agent.common.user_text import name_key
from nrc_scenarios.cost_settings import CostSettings
from nrc_scenarios.schema import ByColumn
from nrc_stats.formulas.selection import columns_of, columns_of_where
from nrc_stats.models.family import DataFamily
from nrc_stats.tables.reading import ALL_COLUMNS, Column


class ColumnsInUse(NamedTuple):
    """The first two have names as `name_key` gives them."""

    used: set[str]  # whose values are read
    named: set[str]  # which must be there, if only by name
    categories: list[str]  # the features that pandas holds as categories


def columns_in_use(frame: Any, cost: CostSettings) -> ColumnsInUse:
    table = cost.table
    assert table and isinstance(cost.family, DataFamily)
    reading = table.reading
    formula = table.formula
    everything = [name_key(str(name)) for name in frame.columns]
    if formula is None:
        return ColumnsInUse(set(everything), set(everything), [])
    by_number = everything[bool(reading.index) :]

    def keys(columns: Iterable[Column]) -> set[str]:
        size = len(by_number)
        return {
            name_key(one) if isinstance(one, str) else by_number[one] if -size <= one < size else "" for one in columns
        }

    features = [factor for term in formula.terms for factor in term]
    site = [table.split.column] if isinstance(table.split, ByColumn) else []
    others = [*columns_of([formula.response, *formula.roles.values()]), *cost.family.roles().values(), *site]
    codes = reading.missing_codes if isinstance(reading.missing_codes, dict) else {}
    mentioned = [*formula.named, *(reading.exclude or ()), *(reading.categorical or ()), *(reading.levels or ())]
    mentioned += [*(reading.reference or ()), *(name for name in codes if name != ALL_COLUMNS)]

    rest = (
        set()
        if formula.rest_at is None
        else set(everything) - keys([*formula.named, *(reading.exclude or ()), *others])
    )
    used = keys([*columns_of(features), *others, *columns_of_where(reading)]) | rest
    named = used | keys(mentioned)
    # A column's number rests on those before it, and a message about a misspelt name needs all names.
    is_by_number = reading.index or any(isinstance(column, int) for column in (*others, *mentioned))
    plain = keys(factor.column for factor in features if factor.column is not None) | rest
    categories = [str(name) for name, column in frame.items() if name_key(str(name)) in plain and is_category(column)]
    return ColumnsInUse(used, set(everything) if is_by_number or named - set(everything) else named, categories)
