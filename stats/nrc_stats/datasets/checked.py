"""The columns of one file that are compared with other sites', as site_checks.py describes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.user_text import name_key
from nrc_stats.datasets.usage import Usage
from nrc_stats.formulas.where import Checked
from nrc_stats.tables.cells import to_label


@dataclass
class CheckedColumns:
    """NaN stands for a row that does not count."""

    in_use: Mapping[str, Array] = field(default_factory=dict)  # Each has an entry for each row in use.
    in_where: Mapping[str, Checked] = field(default_factory=dict)
    # In one file for all sites, these have the site of each row in use, and of each of the file's rows.
    sites_in_use: list[str] = field(default_factory=list)
    sites_in_file: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, in_use: Mapping[str, Array], usage: Usage, site_column: int | None) -> Self:
        in_where = usage.where.checked_columns() if usage.where else {}
        checked = cls(in_use, {name: one for name, one in in_where.items() if name not in in_use})
        if site_column is not None:
            cells = usage.cells_of(site_column)
            spelling = {to_label(cell): cell.strip() for cell in sorted(set(filter(None, cells)))}
            site_of = {cell: spelling[to_label(cell)] if cell else "" for cell in set(cells)}
            checked.sites_in_file = [site_of[cell] for cell in cells]
            checked.sites_in_use = [checked.sites_in_file[row] for row in usage.used.tolist()]
        return checked

    @property
    def names(self) -> list[str]:
        return [*self.in_use, *self.in_where]

    def named(self, names: list[str]) -> Iterator[Array]:
        """Yields the values that count in each of those columns. Another site may write a name in another case."""
        columns = {**self.in_use, **{name: one.values for name, one in self.in_where.items()}}
        by_key = {name_key(name): column for name, column in columns.items()}
        for name in names:
            column = columns.get(name, by_key.get(name_key(name), np.zeros(0)))
            is_gap = np.isnan(column)
            yield column[~is_gap] if is_gap.any() else column

    def by_site(self) -> Iterator[tuple[str, Self]]:
        """Cuts one file for all sites into those sites that have rows in use."""
        in_use, in_file = (np.array(sites, dtype=object) for sites in (self.sites_in_use, self.sites_in_file))
        for site in filter(None, sorted(set(self.sites_in_use))):
            is_own, is_own_in_file = in_use == site, in_file == site
            own = {name: column[is_own] for name, column in self.in_use.items()}
            in_where = {name: one._replace(values=one.values[is_own_in_file]) for name, one in self.in_where.items()}
            yield site, replace(self, in_use=own, in_where=in_where)
