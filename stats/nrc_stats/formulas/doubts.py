"""Warnings about columns that are read as written, but may not be meant so.

A doubt about some *rows* could tell which site has a certain patient. So it is only a count here, and under masks only
the total over all sites is known (data_checks.py). A doubt about a *column* names its site, and quotes no cell but one
of a few common codes.

The doubts, and what settles each:

- Every mark in a column has three digits after it, as in `1.250`, and commas do not part the cells: `decimal` or
  `thousands`. Beside whole numbers such as `800`, it is refused.
- A value such as −9, 9 or 999 stands far off from all others: `missing_codes`.
- The first feature counts the rows: `features` or `index`.
- A column is used as a number, though it has three or more values and each has a label: `C(...)`, or `I(...)`.
- Two columns in use have one name: rename them.
- A site has no rows, or loses some.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Doubt

# The kinds of doubt about rows.
TEXT = "text"
CASE = "case"
PADDING = "padding"
NOT_COUNTS = "counts"
NOT_FREQUENCIES = "weights"
FOUND = "found"
OUTSIDE = "outside"
OUTCOME = "outcome"
_IF_ANY_ROW = {
    OUTCOME: "{column} is the outcome, and is also in a term. Each row has one value of a term, from the start. So "
    "that term foretells the outcome, and is no effect that changes with time. Drop it",
    OUTSIDE: "some rows lie in no band of {column}, and count as missing. To keep them, widen its outer bands",
    TEXT: "{column} has text among its numbers, as '<0.8' would be, and those rows are dropped. Replace it by numbers; "
    "or list it in missing_codes; or, if the column is categorical, say so with C(...)",
    CASE: "some cells of {column} differ from {value} only in case or spacing, and the formula counts them as others",
    PADDING: "some cells of {column} differ only in the spacing at their ends, and count as one level",
    NOT_COUNTS: "the count {column} is not always whole, and the standard errors assume that it is. "
    'For a rate, fit the count with the log of the exposure as cost.offset; or set cost.errors = "robust"',
    NOT_FREQUENCIES: "the weights {column} are not all whole, but each is taken as how often its row occurs. "
    "For sampling weights or precisions the estimates hold, and the standard errors and p-values do not. "
    'Set cost.errors = "robust"',
}
_IF_NO_ROW = {
    FOUND: "the formula or where compares {column} with {value}, which no row in use has. Check how it is spelt"
}

_RECODE = "Recode it; a date is read if it is written as 2020-01-31"
_LOW_CODES = (-9, -99, -999, -9999, -99999)
_HIGH_CODES = (9, 99, 999, 9999, 99999, 999999)
_FEWEST_ROWS = 5  # in which one value can stand out
_FAR_ABOVE = 5  # times all other values
# A code that is nearer must be a heap of rows, beyond a gap that is wide for the other values, which must be many.
_HEAP_ROWS = 3
_OTHER_ROWS = 30
_GAP_IN_DEVIATIONS = 1.5
_GAP_IN_STEPS = 3


def of_some_rows(counts: Mapping[Doubt, float]) -> list[str]:
    """The warnings that one site's counts can show, as well as the totals."""
    return _worded((doubt for doubt, count in counts.items() if count), _IF_ANY_ROW)


def of_no_row(totals: Mapping[Doubt, float]) -> list[str]:
    """Those that only the totals can."""
    return _worded((doubt for doubt, count in totals.items() if not count), _IF_NO_ROW)


def _worded(found: Iterable[Doubt], texts: Mapping[str, str]) -> list[str]:
    known = (doubt for doubt in found if doubt.kind in texts)
    return [texts[doubt.kind].format(column=quoted(doubt.column), value=quoted(doubt.value)) for doubt in known]


def repeated_names(names: Sequence[str]) -> Iterator[str]:
    counts = Counter(map(name_key, names))
    for name in {name_key(name): name for name in names if counts[name_key(name)] > 1}.values():
        yield f"{counts[name_key(name)]} columns in use have the same name, {quoted(name)}. Rename them"


def row_counter(name: str, column: Array) -> Iterator[str]:
    if (
        len(column) > 5
        and column[0] in (0, 1)
        and column[-1] - column[0] == len(column) - 1
        and (np.diff(column) == 1).all()
    ):
        yield f"the feature {quoted(name)} counts the rows. If it is an index, leave it out of cost.features"


def coded_gaps(columns: Mapping[str, Array]) -> Iterator[str]:
    for name, with_gaps in columns.items():
        column = with_gaps[~np.isnan(with_gaps)]
        if len(column) >= _FEWEST_ROWS and (code := _likely_code(column)) is not None:
            yield (
                f"{code} in the column {quoted(name)} may mark a missing value. "
                f"If so, set missing_codes = {{ {quoted(name)} = [{code}] }}"
            )


def labelled_codes(name: str, column: Array, labels: Mapping[float, str] | None) -> Iterator[str]:
    """With two values a number and a category give the same model."""
    values = set(np.unique(column).tolist()) if labels else set()
    if labels and len(values) > 2 and values <= labels.keys():
        written = name if name.replace(".", "_").isidentifier() else f"`{name}`"
        yield (
            f"each value of {quoted(name)} has a label, but it is used as a number. "
            f"Write C({written}) for categories, or I({written}) to keep the number"
        )


def _likely_code(column: Array) -> int | None:
    """It stands far off from all other values: it alone is negative, or it is well above the next."""
    low = column.min()
    high = column.max()
    if low in _LOW_CODES and low < high and column[column != low].min() >= 0:
        return int(low)
    if high not in _HIGH_CODES:
        return None
    rest = column[column != high]
    if np.count_nonzero(rest != low) <= 2:
        return None
    is_far_above = _FAR_ABOVE * np.abs(rest[rest != low]).max() < high
    usual_step = np.median(np.diff(np.unique(rest))) if rest.min() < rest.max() else np.inf
    is_wide_gap = high - rest.max() >= max(_GAP_IN_STEPS * usual_step, _GAP_IN_DEVIATIONS * rest.std())
    is_heap = len(column) - len(rest) >= _HEAP_ROWS and len(rest) >= _OTHER_ROWS and is_wide_gap
    is_like_codes = high > _HIGH_CODES[0] or not (rest % 1).any()  # a measurement may well be 9
    return int(high) if (is_far_above or is_heap) and is_like_codes else None


def only_text(name: str, is_event: bool) -> str:
    """For a column that is needed as numbers."""
    remedy = f'Say which word is the event, as in Surv(time, {name} == "Dead")' if is_event else _RECODE
    return f"{quoted(name)} holds only text, where numbers are due. {remedy}"


def only_gaps(name: str) -> str:
    return f"{quoted(name)} is missing in every row. Leave it out of the model, to keep those rows"


def compared_with_text(name: str) -> str:
    return f"{quoted(name)} holds only numbers, but the formula compares it with text. Code it alike at all sites"
