"""The rules that a site checks on its own rows for a description. Its variables meet only within a group."""

import numpy as np

from nrc.site.cells import check_cells, has_two_values
from nrc.site.leverage import check_leverage
from nrc.site.rules import RuleBroken, Rules
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.data.variables import Variables

_NO_GROUP = -1.0


def check_description(data: Variables, rules: Rules) -> None:
    rules.check_rows(data.rows)
    named = [(factor.name, variable) for factor, variable in zip(data.described.variables, data.variables, strict=True)]
    groups = np.zeros(data.rows)
    if data.described.has_groups:
        name, by = named.pop()
        # The rows with no group are one too: their sums are those of everyone, less those of the groups.
        groups = np.nan_to_num(by.values, nan=_NO_GROUP)
        check_cells(name, [groups[groups != _NO_GROUP]], rules.min_cell)
        if 0 < np.count_nonzero(groups == _NO_GROUP) < rules.min_cell:
            cause = (
                f"too few rows lack {quoted(name)}, and they would show in everyone's sums. Leave them out, "
                "with a where that holds for any of its values."
            )
            raise RuleBroken("min_cell", cause, name)
    numbers: list[tuple[str, Array]] = []
    for name, variable in named:
        is_known = ~np.isnan(variable.values)
        values = variable.values[is_known]
        if variable.levels is not None or has_two_values(values):
            check_cells(name, [values], rules.min_cell)
        if variable.levels is None:
            _check_values_in_groups(name, groups[is_known], rules.min_cell)
            numbers.append((name, values))
    for name, values in numbers:
        check_leverage([name], values[None], rules.max_leverage)


def _check_values_in_groups(name: str, groups: Array, least: int) -> None:
    if len(groups) and np.unique(groups, return_counts=True)[1].min() < least:
        cause = f"some group has too few values of {quoted(name)}. Leave that out, or merge the group with another."
        raise RuleBroken("min_cell", cause, name)
