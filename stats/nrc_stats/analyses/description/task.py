"""The task of a description. One pass counts and sums, a second gives the deviations, and a few more the quartiles."""

from collections.abc import Iterator
from math import nan
from typing import NamedTuple

import numpy as np

from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError, listing, quoted
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Schema
from nrc_stats.analyses.description.comparisons import (
    ENOUGH_EXPECTED,
    chi_square_p_value,
    has_tiny_counts,
    welch_p_value,
)
from nrc_stats.analyses.description.quartiles import FEWEST_VALUES, quartiles
from nrc_stats.analyses.description.queries import Counts, CountValues, SumDeviations
from nrc_stats.datasets.variables import GROUPS
from nrc_stats.tables.cells import show_label

EVERYONE = "all"


class Line(NamedTuple):
    variable: str
    level: str | None
    group: str
    n: int  # the rows that have a value, or that level
    missing: int
    mean: float = nan
    sd: float = nan
    q1: float = nan
    median: float = nan
    q3: float = nan
    percent: float = nan  # of the group's rows that have a value
    p_value: float = nan


class Description(NamedTuple):
    lines: list[Line]
    sizes: dict[str, int]  # of the groups, with everyone first
    excluded: int
    dropped: int
    warnings: list[str]
    dates: list[str]  # These variables are in days since 1970-01-01.

    @property
    def total_rows(self) -> int:
        return self.sizes[EVERYONE] + self.excluded + self.dropped


class _Moments(NamedTuple):
    """By variable and group. The last group is everyone."""

    counts: Array
    means: Array
    deviations: Array


def describe(schema: Schema, has_groups: bool, fewest: int) -> Task[Description]:
    """A group with under `fewest` values gets no quartiles."""
    names = schema.variables[:-1] if has_groups else schema.variables
    by = schema.variables[-1].removeprefix(f"{GROUPS}: ")
    labels = [f"{by} = {one}" if one == EVERYONE else one for one in _labels(schema, schema.variables[-1])]
    groups = [*labels, EVERYONE] if has_groups else [EVERYONE]
    numbers = [name for name in names if name not in schema.levels]
    factors = [name for name in names if name in schema.levels]
    widths = [len(schema.levels[name]) for name in factors]
    totals = Counts.from_total((yield CountValues()), len(groups), len(numbers), widths)
    sizes = np.append(totals.sizes[:-1], totals.sizes.sum())

    lines: dict[str, list[Line]] = {}
    if numbers:
        moments = yield from _moments(totals.numbers, numbers)
        found = yield from quartiles(*moments, fewest)
        for at, name in enumerate(numbers):
            lines[name] = list(_of_numbers(name, groups, sizes, _Moments(*(part[at] for part in moments)), found[at]))
    for name, table in zip(factors, totals.levels, strict=True):
        lines[name] = list(_of_levels(name, _labels(schema, name), groups, sizes, table))

    excluded, dropped = totals.counts.tolist()
    warnings = [*_few_values(numbers, totals.numbers, fewest), *_tiny_counts(factors, totals.levels)]
    if has_groups and totals.sizes[-1]:
        warnings.append(
            f"{quoted(by)} is missing in {totals.sizes[-1]:,.0f} of the rows, which count only in {EVERYONE!r}"
        )
    in_order = {groups[at]: round(sizes[at]) for at in _everyone_first(groups)}
    return Description(
        [line for name in names for line in lines[name]],
        in_order,
        round(excluded),
        round(dropped),
        warnings,
        dates=[name for name in numbers if name in (schema.dates or ())],
    )


def _labels(schema: Schema, name: str) -> list[str]:
    if name not in schema.levels:
        return []
    return [
        label or show_label(level)
        for level, label in zip(schema.levels[name], schema.codings[name].labels, strict=True)
    ]


def _everyone_first(groups: list[str]) -> range:
    return range(-1, len(groups) - 1)


def _moments(sums: Array, names: list[str]) -> Task[_Moments]:
    """By the corrected two-pass algorithm, and for everyone by pooling the groups (Chan, Golub and LeVeque, 1983)."""
    counts, totals, sizes = np.moveaxis(sums, -1, 0)
    is_beyond = np.isnan(totals + sizes) | ((sizes > 0) & (sizes < counts * fixed_point.SMALLEST))
    for name in (name for name, beyond in zip(names, is_beyond, strict=True) if beyond.any()):
        raise PublicInputError(
            f"masked sums hold only numbers from {fixed_point.SMALLEST:.0e} to {fixed_point.LARGEST:.0e} in size, and "
            f"those of {quoted(name)} are outside that. Use units nearer to 1."
        )
    divisors = np.maximum(counts, 1)
    scales = np.where(sizes > 0, sizes / divisors, 1.0)
    means = totals / divisors
    first, second = np.moveaxis((yield SumDeviations(means, scales)).reshape(*means.shape, 2), -1, 0)
    means = means + scales * first / divisors
    squares = np.square(scales) * np.maximum(second - np.square(first) / divisors, 0.0)

    largest = np.take_along_axis(means, counts.argmax(axis=1)[:, None], axis=1)  # so that a constant stays exact
    overall = largest[:, 0] + (counts * (means - largest)).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    squares[:, -1] = (squares + counts * np.square(means - overall[:, None])).sum(axis=1)
    means[:, -1] = overall
    counts = np.column_stack((counts[:, :-1], counts.sum(axis=1)))
    deviations = np.where(counts > 1, np.sqrt(squares / np.maximum(counts - 1, 1)), nan)
    return _Moments(counts, np.where(counts > 0, means, nan), deviations)


def _of_numbers(name: str, groups: list[str], sizes: Array, moments: _Moments, found: Array) -> Iterator[Line]:
    counts, means, deviations = moments
    p_value = welch_p_value(counts[:-1], means[:-1], deviations[:-1]) if len(groups) > 1 else nan
    for at in _everyone_first(groups):
        figures = (float(means[at]), float(deviations[at]), *found[at].tolist())
        line = Line(name, None, groups[at], round(counts[at]), round(sizes[at] - counts[at]), *figures)
        yield line._replace(p_value=p_value) if groups[at] == EVERYONE else line


def _of_levels(name: str, levels: list[str], groups: list[str], sizes: Array, table: Array) -> Iterator[Line]:
    p_value = chi_square_p_value(table[:-1]) if len(groups) > 1 else nan
    table = np.vstack((table[:-1], table.sum(axis=0)))
    known = table.sum(axis=1)
    for level, counts in zip(levels, table.T, strict=True):
        for at in _everyone_first(groups):
            percent = float(100 * counts[at] / known[at]) if known[at] else nan
            line = Line(name, level, groups[at], round(counts[at]), round(sizes[at] - known[at]), percent=percent)
            yield line._replace(p_value=p_value) if groups[at] == EVERYONE else line


def _tiny_counts(names: list[str], tables: list[Array]) -> Iterator[str]:
    if tiny := [quoted(name) for name, table in zip(names, tables, strict=True) if has_tiny_counts(table[:-1])]:
        yield (
            f"the p-value of {listing(tiny)} is not reliable, because χ² needs expected counts of about "
            f"{ENOUGH_EXPECTED} or more. Merge small levels or groups, or use an exact test on the counts"
        )


def _few_values(names: list[str], sums: Array, fewest: int) -> Iterator[str]:
    counts = sums[..., 0]
    few = [quoted(name) for name, own in zip(names, counts, strict=True) if ((own > 0) & (own < FEWEST_VALUES)).any()]
    if few:
        yield (
            f"a group has only one or two values of {listing(few)}, and the means and deviations give them away. "
            "Merge it with another, or leave it out with where"
        )
    sizes = np.column_stack((counts[:, :-1], counts.sum(axis=1)))
    is_small = (sizes >= FEWEST_VALUES) & (sizes < fewest)
    if small := [quoted(name) for name, groups in zip(names, is_small, strict=True) if groups.any()]:
        yield f"a group with under {fewest} values of {listing(small)} gets no quartiles, which would give them away"
