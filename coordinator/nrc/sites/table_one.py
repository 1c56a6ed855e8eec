"""A description as a paper prints it: a column for each group, and the usual pairs of figures in each cell."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from math import floor, isnan, log10

from nrc.common.text import WIDTH, aligned, counted, html_table, show_p_value
from nrc.results.models.statistics import left_out
from nrc_agent.common.errors import printable
from nrc_stats.analyses.description.task import EVERYONE, Description, Line
from nrc_stats.tables.dates import show_date

_INDENT = "  "
_LONGEST_LABEL = 18  # beyond it, a name gets a line of its own
_MOST_DECIMALS = 5  # beyond it, and for figures as large, the exponent is shown
_LARGEST_PLAIN = 1e10


def _shown(value: float, spread: float) -> str:
    """With the decimals that give the `spread` three digits."""
    if isnan(value):
        return "-"
    decimals = 2 - floor(log10(spread)) if spread > 0 else None
    if decimals is None or decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN:
        return f"{value:.4g}"
    return f"{value:.{max(decimals, 0)}f}"


def _briefly(value: float, spread: float) -> str:
    """Without the zeros at its end. A quartile is not known to the last of those digits."""
    return re.sub(r"\.0*$|(\.\d*[1-9])0+$", r"\1", _shown(value, spread))


def _rows_of_numbers(lines: Sequence[Line]) -> Iterator[list[str]]:
    everyone = lines[0]
    yield ["mean (sd)", *(f"{_shown(one.mean, everyone.sd)} ({_shown(one.sd, everyone.sd)})" for one in lines)]
    spread = everyone.q3 - everyone.q1  # A few large values can make the deviation too coarse for the quartiles.
    yield from _rows_of_quartiles(lines, lambda value: _briefly(value, spread))


def _rows_of_dates(lines: Sequence[Line]) -> Iterator[list[str]]:
    def day(days: float) -> str:
        return "-" if isnan(days) else show_date(floor(days))

    yield ["mean (sd)", *(f"{day(one.mean)} ({_shown(one.sd, lines[0].sd)} d)" for one in lines)]
    yield from _rows_of_quartiles(lines, day)


def _rows_of_quartiles(lines: Sequence[Line], shown: Callable[[float], str]) -> Iterator[list[str]]:
    yield ["median", *(shown(one.median) for one in lines)]
    yield ["quartiles", *("-" if isnan(one.q1) else f"{shown(one.q1)} to {shown(one.q3)}" for one in lines)]


def _rows_of_levels(lines: Sequence[Line]) -> Iterator[list[str]]:
    for level, own in groupby(lines, lambda line: line.level):
        yield [str(level), *(f"{one.n:,}" if isnan(one.percent) else f"{one.n:,} ({one.percent:.1f}%)" for one in own)]


def rows_of(description: Description) -> list[list[str]]:
    """A header first. Where there are groups, the last column has the p-values."""
    sizes = description.sizes
    rows = [["", *sizes, "p"], ["rows", *(f"{size:,}" for size in sizes.values()), ""]]
    for name, found in groupby(description.lines, lambda line: line.variable):
        lines = list(found)
        rows.append([name, *[""] * len(sizes), show_p_value(lines[0].p_value)])
        of_numbers = _rows_of_dates if name in description.dates else _rows_of_numbers
        figures = list(of_numbers(lines) if lines[0].level is None else _rows_of_levels(lines))
        if lines[0].missing:
            figures.append(["missing", *(f"{one.missing:,}" for one in lines[: len(sizes)])])
        rows += [[_INDENT + label, *cells, ""] for label, *cells in figures]
    return rows if len(sizes) > 1 else [row[:-1] for row in rows]


def footer_of(description: Description) -> str:
    used = description.sizes[EVERYONE]
    total = description.total_rows
    lines = [counted(used, "row") + left_out(total, description.excluded, description.dropped)] if total > used else []
    if len(description.sizes) > 1:
        lines.append("p is from Welch's test of the means, or from Pearson's χ² test of the counts")
    return "\n".join(lines)


def as_text(description: Description) -> str:
    """Groups that do not fit beside the others follow in a further block."""
    rows = [[printable(cell) for cell in row] for row in rows_of(description)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[0] = max(len(row[0]) for row in rows if len(row[0]) <= _LONGEST_LABEL)
    blocks: list[list[int]] = [[]]
    for column in range(1, len(widths)):
        if blocks[-1] and sum(widths[at] + 2 for at in (0, *blocks[-1], column)) - 2 > WIDTH:
            blocks.append([])
        blocks[-1].append(column)
    text = "\n\n".join("\n".join(_block(rows, columns)) for columns in blocks)
    return "\n".join([text, *(textwrap.fill(line, WIDTH) for line in footer_of(description).splitlines())])


def _block(rows: list[list[str]], columns: list[int]) -> Iterator[str]:
    is_long = [len(row[0]) > _LONGEST_LABEL for row in rows]
    cut = [["" if long else row[0], *(row[at] for at in columns)] for row, long in zip(rows, is_long, strict=True)]
    for row, long, line in zip(rows, is_long, aligned(cut), strict=True):
        if long:
            yield row[0]
        if line:
            yield line


def as_html(description: Description, remark: str) -> str:
    rows = [
        [label.replace(_INDENT, "· ", 1) if label.startswith(_INDENT) else label, *cells]
        for label, *cells in rows_of(description)
    ]
    return html_table(rows, f"{footer_of(description)}\n{remark}".strip())
