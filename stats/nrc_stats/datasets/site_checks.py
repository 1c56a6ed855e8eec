"""Whether a site codes a column its own way.

The sites add up a few `Moments` of each column. Each then takes its own part out of the totals, and compares itself
with the *rest*. Only a flag with the column's name leaves it.

Real sites differ, so a flag needs more than sampling and case mix can explain. Sizes are compared by their logarithms,
on which a change of units is a shift, and a skewed column's few large values weigh little.

A site is named if its column:

- Is 5 times the others' size, or about twice if they hardly overlap. For a count, 10 times. Such as µmol/l for mg/dl;
  pounds for kilograms.
- Has a group of values far from all others', or a heap at 0 or −1. Such as mixed units; a code for unknown.
- Has other values than the others' two. Such as 1 and 2 for 0 and 1.
- Is constant or empty, where the others vary. Such as never measured. One that is constant at every site describes the
  sites, and passes.
- Has no level in common with them, or replaces one of a few. Such as `active` for `drug`.
- Has numbers where the formula compares text, or labels its numbers otherwise.

A column that is only inside a comparison is judged by the comparison's result. A column that is only in `where` is
judged too, and a site that `where` leaves out is not. Each test allows for sampling, and for a
value that is three times as common at one site, so a site with few rows or a smaller factor passes. Of 1,000 clean
consortia from `tests/drawn_consortia.py`, with 2 to 8 unequal sites and skewed columns, 2 get such a warning.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import log, sqrt
from typing import NamedTuple, Self

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_protocol.control import Flag
from nrc_stats.formulas.where import Use
from nrc_stats.tables.cells import COMMON_VALUES

MOMENTS = 3 + len(COMMON_VALUES)
_BLOCK_ROWS = 2**14  # stay in the processor's cache

_FEWEST_ROWS = 5  # for a mean and a deviation
_CASE_MIX = 3  # the factor by which a value may honestly be rarer at one site than at the others
_CHANCE = 1e-3  # of a false flag, even then
_BALANCED_CHANCE = 5e-3  # the same, for the narrow case of a third value in a two-valued column
_EXPECTED_THIRDS = 5  # rows that would have had a third value, were the two-valued column a count of rare events
_NO_SPREAD = 1e-5  # of logarithms, about which their sums round
_STANDARD_ERRORS = 3
_SEVERAL = log(5)
_SEVERAL_FOR_COUNTS = log(10)  # which have no units, and whose rates differ widely
_SMALL_COUNTS = 0.05  # the share of 1s and 2s by which they are known
_NEAREST_UNITS = log(1.9)  # pounds are 2.2 times kilograms, and centimetres 2.54 times inches
_APART = 3.2  # deviations, at which two sites' values hardly overlap
_MIXED = (2.0, 0.2)  # a rest whose deviation is above this multiple of the own one, plus this, is itself of two kinds
_MINORITY = 0.8  # deviations from the mean of all. Of two kinds of rows the rarer is beyond 1, less their own spread
_FAR = 6  # deviations
_FAR_GAP = log(2.5)  # above the widest step of a count, from 1 to 2
_FAR_ROWS, _FAR_SHARE = 3, 0.05  # fewer are outliers, which tell of a patient and not of a coding

_CONSTANT = "constant"
_OF_THE_SITE = "of the site"
_EMPTY = "empty"  # It is no warning, but tells the other sites' flags apart from those of all sites.
_ONE_SIDED = "one-sided"
_OF_CODES = ("values", "code", "lacking")
_TEXTS = {
    _CONSTANT: "has one value in every row, though it varies at the other sites. If that value marks a measurement "
    "that was not taken, list it in missing_codes; if it is a comparison, check the column's units and words",
    _ONE_SIDED: "has the same result in every row, though it varies at the other sites. Check the column's words",
    "values": "has other values than the two of the other sites, such as 1 and 2 for 0 and 1, or a code for unknown. "
    "Recode it, or list that code in missing_codes",
    "code": "has many rows with 0 or -1, which no other site has. If that marks a gap, list it in missing_codes",
    "scale": "is of another size than at the other sites. Check its units",
    "far": "has many values of another size than any at the other sites. Check for mixed units, or a code for unknown",
}
# Where several sites are odd, each compares itself with a mixed rest. Then only these weaker flags are left.
_WEAK_TEXTS = {
    "minority": "is of another size than at most sites. Check its units",
    "lacking": "has two values, and lacks one that is common at the other sites. Check that all code it alike",
}


class Moments(NamedTuple):
    """Sums over the rows of one column."""

    rows: float
    log_sum: float  # of the sizes of the values that are not 0
    log_squares: float
    counts: Array  # of each of the common values

    @classmethod
    def of(cls, column: Array) -> Self:
        sums = np.zeros(MOMENTS)
        for start in range(0, len(column), _BLOCK_ROWS):
            block = column[start : start + _BLOCK_ROWS]
            counts = [np.count_nonzero(block == value) for value in COMMON_VALUES]
            logs = np.abs(block)
            logs[block == 0] = 1.0  # and so adds nothing
            np.log(logs, out=logs)
            sums += np.array([len(block), logs.sum(), logs @ logs, *counts])
        return cls.from_vector(sums)

    @classmethod
    def from_vector(cls, vector: Array) -> Self:
        return cls(vector[0], vector[1], vector[2], vector[3:])

    def as_vector(self) -> Array:
        return np.append(self[:3], self.counts)

    def rows_with(self, value: float) -> float:
        """0 for a value that is not a common one."""
        return float(self.counts[COMMON_VALUES.index(value)]) if value in COMMON_VALUES else 0.0

    @property
    def not_zero(self) -> float:
        return self.rows - self.rows_with(0.0)

    @property
    def log_mean(self) -> float:
        return self.log_sum / max(self.not_zero, 1)

    @property
    def log_deviation(self) -> float:
        return sqrt(max(self.log_squares / max(self.not_zero, 1) - self.log_mean**2, 0.0))

    @property
    def is_constant(self) -> bool:
        return bool(self.counts.max() == self.rows if self.counts.any() else self.log_deviation < _NO_SPREAD)

    @property
    def is_count(self) -> bool:
        return self.rows_with(1.0) + self.rows_with(2.0) > _SMALL_COUNTS * self.rows

    @property
    def is_two_valued(self) -> bool:
        return bool(np.count_nonzero(self.counts) == 2 and self.counts.sum() == self.rows)


def flag_of(column: Array, own: Moments, total: Moments) -> str | None:
    """The kind of flag that a site's column earns, if any."""
    rest = Moments.from_vector(total.as_vector() - own.as_vector())
    if not own.rows:
        return _EMPTY
    if min(own.rows, rest.rows) < _FEWEST_ROWS:
        return None
    if own.is_constant and column.min() == column.max():
        if not _never_seen(1 - rest.rows_with(column[0]) / rest.rows, own.rows):
            return None
        return _OF_THE_SITE if rest.is_constant else _CONSTANT
    if rest.is_constant:  # that is for those sites to flag
        return None
    if rest.is_two_valued and _has_third_value(own, rest):
        return "values"
    return _flag_of_sizes(column, own, rest, total) or _flag_of_common_values(column, own, rest, total)


def flag_in_where(kind: str | None, use: Use) -> str | None:
    """Returns what remains of a flag for something that is only in `where`, which often selects whole sites."""
    if use == "comparison":
        return _ONE_SIDED if kind == _CONSTANT else None
    if use == "code":
        return kind if kind in _OF_CODES else None
    return None if kind in (_CONSTANT, _OF_THE_SITE) else kind


def _never_seen(share: float, rows: float) -> bool:
    """Whether it is beyond chance that so many rows lack what elsewhere has that share."""
    return bool((1 - share / _CASE_MIX) ** rows < _CHANCE)


def _has_third_value(own: Moments, rest: Moments) -> bool:
    others = own.rows - own.counts[rest.counts > 0].sum()
    rarer_share = rest.counts[rest.counts > 0].min() / rest.rows
    is_no_count = rest.rows * rarer_share**2 / 2 > _EXPECTED_THIRDS  # Poisson's chance of 2, given that of 1
    all_here_by_chance = (own.rows / (own.rows + rest.rows)) ** others
    return _never_seen(others / own.rows, rest.rows) or bool(is_no_count and all_here_by_chance < _BALANCED_CHANCE)


def _flag_of_sizes(column: Array, own: Moments, rest: Moments, total: Moments) -> str | None:
    if min(own.not_zero, rest.not_zero) < _FEWEST_ROWS:
        return None
    is_rest_mixed = rest.log_deviation > _MIXED[0] * own.log_deviation + _MIXED[1]
    # Lengths of 1 to 5 cm look like small counts, but a count is whole, and is 0 in some rows.
    is_count = (own.is_count or rest.is_count) and total.rows_with(0.0) > 0 and not (column % 1).any()
    if not is_rest_mixed and _is_shifted(own, rest, max(own.log_deviation, rest.log_deviation), is_count):
        return "scale"
    is_minority = abs(own.log_mean - total.log_mean) > _MINORITY * total.log_deviation
    if is_rest_mixed and is_minority and _is_shifted(own, rest, own.log_deviation, is_count):
        return "minority"
    return "far" if _has_far_values(column, own, rest) else None


def _has_far_values(column: Array, own: Moments, rest: Moments) -> bool:
    """A group of values that is apart from the site's others too, unlike the tail of a skewed column."""
    reach = max(_SEVERAL_FOR_COUNTS if rest.is_count else _SEVERAL, _FAR * rest.log_deviation)
    fewest = max(_FAR_ROWS, _FAR_SHARE * own.rows)
    squared_distances = own.not_zero * (own.log_deviation**2 + (own.log_mean - rest.log_mean) ** 2)
    if squared_distances < fewest * reach**2:  # by Chebyshev's inequality, no row need be looked at
        return False
    distances = np.abs(np.log(np.abs(column[column != 0])) - rest.log_mean)
    is_far = distances > reach
    if np.count_nonzero(is_far) < fewest:
        return False
    return bool(distances[is_far].min() - distances[~is_far].max(initial=0.0) > _FAR_GAP)


def _is_shifted(own: Moments, rest: Moments, deviation: float, is_count: bool) -> bool:
    shift = abs(own.log_mean - rest.log_mean)
    sure_shift = shift - _STANDARD_ERRORS * deviation * sqrt(1 / own.not_zero + 1 / rest.not_zero)
    if is_count:
        return sure_shift > _SEVERAL_FOR_COUNTS
    return sure_shift > _SEVERAL or (sure_shift > _NEAREST_UNITS and shift > _APART * deviation)


def _flag_of_common_values(column: Array, own: Moments, rest: Moments, total: Moments) -> str | None:
    for code in (-1.0, 0.0):
        if not rest.rows_with(code) and _never_seen(own.rows_with(code) / own.rows, rest.rows):
            others = column[column != code]
            if others.min() - code > others.std():  # a count reaches 0 with no such gap
                return "code"
    if own.is_two_valued and total.counts.sum() == total.rows:
        return "lacking" if _never_seen(rest.counts[own.counts == 0].sum() / rest.rows, own.rows) else None
    return None


def warnings_of(flags: Mapping[str, Sequence[Flag]]) -> list[str]:
    """From all sites' flags, each under the name that messages call the site by."""
    sites: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for who, own in flags.items():
        for flag in own:
            sites[flag.column][flag.kind].append(who)
    warnings = []
    for column, by_kind in sites.items():
        with_rows = len(flags) - len(by_kind.get(_EMPTY, ()))
        if _OF_THE_SITE in by_kind or len(by_kind.get(_CONSTANT, ())) == with_rows:  # such as the number of its beds
            continue
        if 2 * len(by_kind.get(_ONE_SIDED, ())) >= with_rows:  # The word is one site's own, as the name of a ward is.
            by_kind.pop(_ONE_SIDED, None)
        texts = _TEXTS if by_kind.keys() & _TEXTS.keys() else _WEAK_TEXTS
        warnings += [
            f"{listing(who, 20)}: {quoted(column)} {texts[kind]}" for kind, who in by_kind.items() if kind in texts
        ]
    return warnings
