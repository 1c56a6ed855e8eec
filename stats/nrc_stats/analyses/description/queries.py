"""The sums of a description. Each is a count or a sum over rows, by variable and by group."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array


class GroupedValues(Struct):
    """A site's variables, as they were agreed. The last group has the rows that are in no other."""

    counts: Array  # of the rows that are excluded, and of those that are dropped
    sizes: Array  # of the groups
    numbers: list[list[Array]]  # for each variable that is a number and for each group: its values, sorted
    levels: list[Array]  # for each other variable: the rows by group and by level


class Counts(NamedTuple):
    """The total of CountValues."""

    counts: Array
    sizes: Array
    numbers: Array  # by variable and group: the count of the values, their sum, and the sum of their sizes
    levels: list[Array]

    @classmethod
    def from_total(cls, total: Array, groups: int, numbers: int, levels: list[int]) -> "Counts":
        lengths = [2, groups, 3 * numbers * groups, *(groups * count for count in levels)]
        counts, sizes, sums, *tables = np.split(total, np.cumsum(lengths)[:-1])
        return cls(counts, sizes, sums.reshape(numbers, groups, 3), [table.reshape(groups, -1) for table in tables])


def _own(oracle: LocalOracle) -> GroupedValues:
    own = oracle.recall(GroupedValues)
    assert own
    return own


def _shape(oracle: LocalOracle) -> tuple[int, int] | None:
    """Its variables that are numbers, and its groups. None unless it holds a description."""
    own = oracle.recall(GroupedValues)
    return (len(own.numbers), len(own.sizes)) if own else None


class CountValues(Query, frozen=True):
    kind = "count"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return _shape(oracle) is not None

    def term(self, oracle: LocalOracle) -> Array:
        own = _own(oracle)
        sums = [(len(values), values.sum(), np.abs(values).sum()) for groups in own.numbers for values in groups]
        return np.concatenate([own.counts, own.sizes, np.ravel(sums), *map(np.ravel, own.levels)])


class SumDeviations(Query, frozen=True):
    """From the groups' means, and their squares. In units of `scales` they are in the range of masked sums."""

    kind = "deviations"

    means: Array
    scales: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        return self.means.shape == self.scales.shape == _shape(oracle)

    def term(self, oracle: LocalOracle) -> Array:
        sums = np.zeros((*self.means.shape, 2))
        for at in np.ndindex(self.means.shape):
            deviations = (_own(oracle).numbers[at[0]][at[1]] - self.means[at]) / self.scales[at]
            sums[at] = deviations.sum(), deviations @ deviations
        return sums


class CountUpTo(Query, frozen=True):
    """The values that are at most each threshold. In the place of the last group stand all rows together."""

    kind = "up-to"

    thresholds: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        return self.thresholds.ndim == 3 and self.thresholds.shape[:2] == _shape(oracle)

    def term(self, oracle: LocalOracle) -> Array:
        counts = np.zeros(self.thresholds.shape)
        for groups, thresholds, own in zip(_own(oracle).numbers, self.thresholds, counts, strict=True):
            for place, values in enumerate(groups[:-1]):
                own[place] = values.searchsorted(thresholds[place], "right")
            own[-1] = sum(values.searchsorted(thresholds[-1], "right") for values in groups)
        return counts
