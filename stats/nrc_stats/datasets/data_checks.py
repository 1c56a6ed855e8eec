"""A site's part in the checks of the data: its term of their sums, and what the totals then show.

These warnings name the column alone:

- Text among its numbers, such as `<0.8`; or nothing but text, as in an event that is given in words.
- A value that the formula or `where` compares it with, and no row has.
- Weights that are not whole. They are taken as counts, so sampling weights need robust errors.
- A coefficient that rests on one row, because its column or its level has no other. That is not found where it takes
  several columns to single the row out.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Checks, Doubt, Flag
from nrc_stats.datasets.site_checks import MOMENTS, Moments, flag_of
from nrc_stats.formulas import doubts

_USUAL_VALUES = (0.0, 1.0, 2.0)  # that a two-valued column has in all rows but one
COUNTS_FOR_A_COEFFICIENT = len(_USUAL_VALUES) + 1  # at most; the last is for a reference level


@dataclass
class DataChecks:
    """`agreed` lays out the sums. A site that lacks a column has no rows, and adds zeros."""

    agreed: Checks
    columns: Mapping[str, Array]
    doubts: Mapping[Doubt, int]
    support: list[tuple[str, float]]  # for names of coefficients, counts of rows that are 1 in all if it rests on one
    is_masked: bool  # otherwise each site has told its own doubts

    @cached_property
    def _own_columns(self) -> list[Array]:
        by_key = {name_key(name): column for name, column in self.columns.items()}
        return [self.columns.get(name, by_key.get(name_key(name), np.zeros(0))) for name in self.agreed.columns]

    @cached_property
    def _moments(self) -> list[Moments]:
        return [Moments.of(column) for column in self._own_columns]

    @property
    def size(self) -> int:
        return sums_of(self.agreed) + len(self.support)

    @property
    def shape_of_moments(self) -> tuple[int, int]:
        return len(self.agreed.columns), MOMENTS

    def term(self) -> Array:
        counts = counts_of(self.agreed.doubts, self.doubts)
        moments = [one.as_vector() for one in self._moments]
        return np.concatenate([*moments, counts, [count for _, count in self.support]])

    def pooled_moments(self, total: Array) -> Array:
        """The part of the total that goes back to the sites: a row for each column."""
        return total[: MOMENTS * len(self.agreed.columns)].reshape(-1, MOMENTS)

    def flags(self, pooled_moments: Array) -> list[Flag]:
        parts = zip(self.agreed.columns, self._own_columns, self._moments, pooled_moments, strict=True)
        kinds = ((name, flag_of(column, own, Moments.from_vector(total))) for name, column, own, total in parts)
        return [Flag(kind, name) for name, kind in kinds if kind]

    def warnings(self, total: Array) -> list[str]:
        """They name no site."""
        _, counts, support = np.split(total, [MOMENTS * len(self.agreed.columns), sums_of(self.agreed)])
        totals = dict(zip(self.agreed.doubts, counts.tolist(), strict=True))
        warnings = [*(doubts.of_some_rows(totals) if self.is_masked else ()), *doubts.of_no_row(totals)]
        lone = dict.fromkeys(name for (name, _), count in zip(self.support, support, strict=True) if count == 1)
        if lone:
            warnings.append(
                f"the estimate for {listing([*map(quoted, lone)])} rests on one row, and gives that row away. "
                "Check the row; or merge its level with another, or drop the term"
            )
        return warnings


def counts_of(agreed: Sequence[Doubt], own: Mapping[Doubt, int]) -> list[int]:
    by_key = Counter({_key(doubt): count for doubt, count in own.items()})
    return [by_key[_key(doubt)] for doubt in agreed]


def sums_of(checks: Checks) -> int:
    return MOMENTS * len(checks.columns) + len(checks.doubts)


def support_of(name: str, column: Array, weights: Array) -> list[tuple[str, float]]:
    """For a column of the design: how many rows differ from each of the usual values."""
    return [(name, float(weights @ (column != value))) for value in _USUAL_VALUES]


def _key(doubt: Doubt) -> tuple[str, str, str]:
    return doubt.kind, name_key(doubt.column), doubt.value
