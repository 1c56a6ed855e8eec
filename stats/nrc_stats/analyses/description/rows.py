"""A site's rows for a description."""

from collections.abc import Iterator

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_protocol.control import Label, Schema
from nrc_protocol.errors import ProtocolError
from nrc_stats.analyses.base import Cells, Products, SiteRows, has_two_values, oracle_with
from nrc_stats.analyses.description.queries import GroupedValues
from nrc_stats.datasets.data_checks import counts_of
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
        named = [(factor.name, own) for factor, own in zip(data.described.variables, data.variables, strict=True)]
        groups = np.zeros(data.rows)
        if data.described.has_groups:
            name, by = named.pop()
            groups = np.nan_to_num(by.values, nan=_NO_GROUP)
            yield Cells(name, [groups[groups != _NO_GROUP]])
            # The rows with no group are one too: their sums are those of everyone, less those of the groups.
            cause = (
                f"too few rows lack {quoted(name)}, and they would show in everyone's sums. Leave them out, "
                "with a where that holds for any of its values."
            )
            yield Cells(name, [groups[groups == _NO_GROUP]], cause)
        numbers = []
        for name, variable in named:
            is_known = ~np.isnan(variable.values)
            values = variable.values[is_known]
            if variable.levels is not None or has_two_values(values):
                yield Cells(name, [values])
            if variable.levels is None:
                cause = (
                    f"some group has too few values of {quoted(name)}. Leave that out, or merge the group with another."
                )
                yield Cells(name, [groups[is_known]], cause)
                numbers.append(Products([name], values[None]))
        yield from numbers

    def oracle(self, agreed: Schema) -> LocalOracle:
        data = self._data
        named = dict(zip(data.described.keys, data.variables, strict=True))
        values = {name: _as_agreed(variable, agreed.levels.get(name)) for name, variable in named.items()}
        groups = np.zeros(data.rows, dtype=np.intp)
        count = 1
        if data.described.has_groups:
            name, places = values.popitem()
            count += len(agreed.levels.get(name, ()))
            groups = np.nan_to_num(places, nan=count - 1).astype(np.intp)
        rows_by_group = [np.flatnonzero(groups == group) for group in range(count)] if count > 1 else [slice(None)]

        counts = np.array([data.excluded, data.dropped, *counts_of(agreed.checks.doubts, data.doubts)], dtype=float)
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
        self._has_values = [float(not np.isnan(column).all()) for column in values.values()]
        return oracle_with(own)

    def contributions(self, oracle: LocalOracle) -> Array:
        return np.array(self._has_values)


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
