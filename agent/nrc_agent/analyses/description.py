"""A site's rows for a description."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.description import GroupedValues
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.data.data_checks import counts_of
from nrc_agent.data.dataset import as_numbers
from nrc_agent.data.levels import agreed_places
from nrc_agent.data.variables import Variable, Variables
from nrc_protocol.control import Label, Schema
from nrc_protocol.errors import ProtocolError


class _NoCost(Cost):
    """A description minimises nothing."""

    def value(self, x: Array) -> float:
        return 0.0

    def newton(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros((0, 0))


class DescriptionAnalysis:
    def __init__(self, data: Variables) -> None:
        self.data = data
        self.schema = data.schema()
        self._has_values: list[float] = []  # for each variable, once they are agreed

    def oracle(self, agreed: Schema) -> LocalOracle:
        data = self.data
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
        oracle = LocalOracle(_NoCost(), 0)
        oracle.keep(own)
        self._has_values = [float(not np.isnan(column).all()) for column in values.values()]
        return oracle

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
