"""A site's part in the checks of the data: its term of their sums, and what the totals then show.

These warnings name the column alone:

- Text among its numbers, such as `<0.8`; or nothing but text, as in an event that is given in words.
- A value that the formula or `where` compares it with, and no row has.
- Weights that are not whole. They are taken as counts, so sampling weights need robust errors.
- A coefficient that rests on one row, because its column or its level has no other. That is not found where it takes
  several columns to single the row out.
- With clustered errors, a coefficient that rests on one cluster in the same way.
- In a survival model, a term that is made from the time or the event.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Checks, Doubt, Flag
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.site_checks import MOMENTS, Moments, flag_in_where, flag_of
from nrc_stats.formulas import doubts

Support = list[tuple[str, float]]  # It has the names of coefficients, each with a count.


@dataclass
class DataChecks:
    """`agreed` lays out the sums. A site that lacks a column has no rows, and adds zeros."""

    agreed: Checks
    columns: CheckedColumns
    doubts: Mapping[Doubt, int]
    is_masked: bool  # otherwise each site has told its own doubts
    support: Support = field(default_factory=list)  # A count of rows is 1 in all if the coefficient rests on one.
    cluster_support: Support = field(default_factory=list)  # These are the same counts, of clusters.

    @cached_property
    def _own_columns(self) -> list[Array]:
        return list(self.columns.named(self.agreed.columns))

    @cached_property
    def _moments(self) -> list[Moments]:
        return [Moments.of(column) for column in self._own_columns]

    @property
    def size(self) -> int:
        return sums_of(self.agreed) + len(self.support) + len(self.cluster_support)

    @property
    def shape_of_moments(self) -> tuple[int, int]:
        return len(self.agreed.columns), MOMENTS

    def term(self) -> Array:
        counts = counts_of(self.agreed.doubts, self.doubts)
        moments = [one.as_vector() for one in self._moments]
        return np.concatenate([*moments, counts, [count for _, count in (*self.support, *self.cluster_support)]])

    def pooled_moments(self, total: Array) -> Array:
        """The part of the total that goes back to the sites: a row for each column."""
        return total[: MOMENTS * len(self.agreed.columns)].reshape(-1, MOMENTS)

    def flags(self, pooled_moments: Array) -> list[Flag]:
        use_of = {name_key(name): one.use for name, one in self.columns.in_where.items()}
        flags = []
        parts = zip(self.agreed.columns, self._own_columns, self._moments, pooled_moments, strict=True)
        for name, column, own, total in parts:
            kind = flag_of(column, own, Moments.from_vector(total))
            if own.rows and name_key(name) in use_of:
                kind = flag_in_where(kind, use_of[name_key(name)])
            if kind:
                flags.append(Flag(kind, name))
        return flags

    def flags_by_site(self) -> dict[str, list[Flag]]:
        """In one file for all sites, each site's rows are compared with the rest, as its own file would be."""
        sites = {site: replace(self, columns=own) for site, own in self.columns.by_site()}
        moments = sum((own.pooled_moments(own.term()) for own in sites.values()), np.zeros(self.shape_of_moments))
        return {site: own.flags(moments) for site, own in sites.items()}

    def warnings(self, total: Array) -> list[str]:
        """They name no site."""
        ends = np.cumsum([MOMENTS * len(self.agreed.columns), len(self.agreed.doubts), len(self.support)])
        _, counts, rows, clusters = np.split(total, ends)
        totals = dict(zip(self.agreed.doubts, counts.tolist(), strict=True))
        warnings = [*(doubts.of_some_rows(totals) if self.is_masked else ()), *doubts.of_no_row(totals)]
        lone = _resting_on_one(self.support, rows)
        if lone:
            warnings.append(
                f"the estimate for {listing([*map(quoted, lone)])} rests on one row, and gives that row away. "
                "Check the row; or merge its level with another, or drop the term"
            )
        if confined := [name for name in _resting_on_one(self.cluster_support, clusters) if name not in lone]:
            warnings.append(
                f"the estimate for {listing([*map(quoted, confined)])} rests on one cluster, so its clustered error is "
                "far too small. Merge its level with another, or drop the term"
            )
        return warnings


def _resting_on_one(support: Support, totals: Array) -> list[str]:
    return list(dict.fromkeys(name for (name, _), count in zip(support, totals, strict=True) if count == 1))


def counts_of(agreed: Sequence[Doubt], own: Mapping[Doubt, int]) -> list[int]:
    by_key = Counter({_key(doubt): count for doubt, count in own.items()})
    return [by_key[_key(doubt)] for doubt in agreed]


def sums_of(checks: Checks) -> int:
    return MOMENTS * len(checks.columns) + len(checks.doubts)


def _key(doubt: Doubt) -> tuple[str, str, str]:
    return doubt.kind, name_key(doubt.column), doubt.value
