"""A site's rows for a description."""

from collections.abc import Iterator

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import quoted
from nrc_protocol.control import Label, Schema
from nrc_protocol.errors import ProtocolError
from nrc_stats.analyses.base import Cells, Levels, Products, SiteRows, has_two_values, oracle_with
from nrc_stats.analyses.description.queries import GroupedValues
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.data_checks import DataChecks
from nrc_stats.datasets.dataset import as_numbers
from nrc_stats.datasets.variables import Variable, Variables
from nrc_stats.tables.levels import agreed_places

_NO_GROUP = -1.0  # It stands for the group of a row that has none.


class DescribedRows(SiteRows):
    def __init__(self, data: Variables) -> None:
        self._data = data
        self.schema = data.schema()
        self.count = data.rows
        self.notices = data.warnings
        self._has_values: list[float] = []  # for each variable, once they are agreed

    def disclosures(self) -> Iterator[Cells | Products]:
        """A description's variables meet only within a group."""
        data = self._data
        named = list(zip(data.described.variables, data.described.keys, data.variables, strict=True))
        groups = []
        if data.described.has_groups:
            factor, key, by = named.pop()
            yield Cells(factor.name, [Levels(key, by.values)])
            # The rows with no group are one too: their sums are those of everyone, less those of the groups.
            cause = (
                f"too few rows lack {quoted(factor.name)}, and they would show in everyone's sums. Put them in a "
                "group, with ifelse and isna."
            )
            yield Cells(factor.name, [_one_cell(np.isnan(by.values))], cause)
            groups = [Levels(key, np.nan_to_num(by.values, nan=_NO_GROUP))]
        numbers = []
        for factor, key, variable in named:
            yield from _cells_of(factor.name, key, variable, groups)
            known = variable.values[~np.isnan(variable.values)]
            if variable.levels is None and not has_two_values(known):
                numbers.append(Products([factor.name], known[None]))
        yield from numbers

    def oracle(self, agreed: Schema) -> LocalOracle:
        data = self._data
        named = dict(zip(data.described.keys, data.variables, strict=True))
        values = {name: _as_agreed(variable, agreed.levels.get(name)) for name, variable in named.items()}
        groups = np.zeros(data.rows, dtype=np.intp)
        count = 1
        self._has_values = [float(not np.isnan(column).all()) for column in values.values()]
        if data.described.has_groups:
            name, places = values.popitem()
            count += len(agreed.levels.get(name, ()))
            groups = np.nan_to_num(places, nan=count - 1).astype(np.intp)
        rows_by_group = [np.flatnonzero(groups == group) for group in range(count)] if count > 1 else [slice(None)]

        counts = np.array([data.excluded, data.dropped], dtype=float)
        own = GroupedValues(counts, np.bincount(groups, minlength=count).astype(float), [], [])
        for name, column in values.items():
            known = [part[~np.isnan(part)] for part in (column[rows] for rows in rows_by_group)]
            if name in agreed.levels:
                width = len(agreed.levels[name])
                own.levels.append(
                    np.array([np.bincount(part.astype(np.intp), minlength=width) for part in known], float)
                )
            else:
                own.numbers.append([np.sort(part) for part in known])
        checked = data.checked if data.rows else CheckedColumns()
        return oracle_with(own, DataChecks(agreed.checks, checked, data.doubts, is_masked=True))

    def contributions(self, oracle: LocalOracle) -> Array:
        return np.array(self._has_values)


def _one_cell(is_inside: Mask) -> Array:
    return np.where(is_inside, 0.0, np.nan)


def _cells_of(name: str, key: str, variable: Variable, groups: list[Levels]) -> Iterator[Cells]:
    is_known = ~np.isnan(variable.values)
    if variable.levels is None:
        cause = f"some group has too few values of {quoted(name)}. Leave that out, or merge the group with another."
        yield Cells(name, [_one_cell(is_known), *groups], cause)
        if not has_two_values(variable.values[is_known]):
            return
    column = variable.values if variable.levels is None else Levels(key, variable.values)
    yield Cells(name, [column])
    if groups:
        cause = f"some value of {quoted(name)} has too few rows in some group. Merge values or groups, with ifelse."
        yield Cells(name, [column, *groups], cause)


def _as_agreed(variable: Variable, agreed: list[Label] | None) -> Array:
    """Its numbers, or its places among the agreed levels."""
    known = ~np.isnan(variable.values)
    if not known.any() or (variable.levels is None and agreed is None):
        return variable.values
    if variable.levels is None:
        raise ProtocolError("levels were agreed for a column of numbers")
    if agreed is None:  # categories here, and numbers elsewhere
        by_place = np.array(as_numbers(variable.levels) or [np.nan] * len(variable.levels))
    else:
        by_place = agreed_places(variable.levels, variable.coding, agreed, str.strip)
        if (by_place < 0).any():
            raise ProtocolError("the agreed levels lack one of this site's")
    values = variable.values.copy()
    values[known] = by_place[values[known].astype(np.intp)]
    return values
