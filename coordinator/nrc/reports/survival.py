"""Survival curves as a paper shows them: as a table, and as a plot with the numbers at risk under it."""

from itertools import groupby
from math import isnan
from typing import TYPE_CHECKING

from nrc.common.text import aligned, counted, show_p_value
from nrc.results.models.statistics import left_out
from nrc_agent.common.errors import printable
from nrc_stats.analyses.survival.curves import Curves, Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TICKS = 12  # So many numbers at risk fit beside one another.
_MOST_BANDS = 4  # More intervals would hide one another.
_PLOT_INCHES = 3.8
_ROW_INCHES = 0.24


def _by_group(curves: Curves) -> dict[str, list[Point]]:
    return {group: list(points) for group, points in groupby(curves.points, lambda point: point.group)}


def _about_test(curves: Curves) -> str:
    statistic, pvalue, freedom = curves.logrank
    shown = show_p_value(pvalue)
    p = f"p {shown[0]} {shown[1:].strip()}" if shown.startswith("<") else f"p = {shown}"
    return f"log-rank test: χ² = {statistic:.2f} with {counted(freedom, 'degree')} of freedom, {p}"


def as_text(curves: Curves) -> str:
    rows = [[printable(curves.by) or "group", printable(curves.time), "at risk", "events", "survival", "95% interval"]]
    for group, points in _by_group(curves).items():
        for point in points:
            interval = "-" if isnan(point.lower) else f"{point.lower:.3f} to {point.upper:.3f}"
            figures = [f"{point.time:g}", f"{point.at_risk:,}", f"{point.events:,}", f"{point.survival:.3f}", interval]
            rows.append([printable(group) if point is points[0] else "", *figures])
    total = curves.rows + curves.excluded + curves.dropped
    lines = [*aligned(rows), counted(curves.rows, "row") + left_out(total, curves.excluded, curves.dropped)]
    return "\n".join([*lines, _about_test(curves)] if curves.logrank.df else lines)


def as_figure(curves: Curves) -> "Figure":
    from matplotlib.figure import Figure

    from nrc.reports.figures import COLOURS, plain

    groups = _by_group(curves)
    table_inches = _ROW_INCHES * len(groups)
    figure = Figure(figsize=(7.5, _PLOT_INCHES + table_inches + 1), layout="constrained")
    plot, table = figure.subplots(2, sharex=True, height_ratios=[_PLOT_INCHES, table_inches])
    colours = [COLOURS[place % len(COLOURS)] for place in range(len(groups))]
    lines = []
    for place, (points, colour) in enumerate(zip(groups.values(), colours, strict=True)):
        followed = [point for point in points if point.at_risk]
        times = [0.0, *(point.time for point in followed)]
        dashes = ("-", "--", "-.", ":")[place % 4]
        lines += plot.step(times, [1.0, *(one.survival for one in followed)], dashes, where="post", color=colour)
        if len(groups) <= _MOST_BANDS:
            bounds = [1.0, *(one.lower for one in followed)], [1.0, *(one.upper for one in followed)]
            plot.fill_between(times, *bounds, step="post", color=colour, alpha=0.12, linewidth=0)
    plot.set(ylim=(0, 1.02), ylabel="survival", xlabel=plain(curves.time))
    plot.tick_params(labelbottom=True)
    plot.grid(alpha=0.25)
    plot.spines[["top", "right"]].set_visible(False)
    if len(groups) > 1:
        plot.legend(lines, [plain(group) for group in groups], frameon=False, title=plain(curves.by) or None)
    if curves.logrank.df:
        plot.set_title(_about_test(curves), loc="left", fontsize="medium")
    _draw_at_risk(table, list(groups.values()), colours)
    table.set_yticks(range(len(groups)), [plain(group) for group in groups])
    return figure


def _draw_at_risk(axes: "Axes", groups: list[list[Point]], colours: list[str]) -> None:
    """Each number stands at the start of its interval. The last time has none, since all rows are censored there."""
    starts = [0.0, *(point.time for point in groups[0])]
    end = starts[-1] or 1.0
    shown = [0]
    for place, start in enumerate(starts):
        if start - starts[shown[-1]] >= end / _TICKS:
            shown.append(place)
    for row, (points, colour) in enumerate(zip(groups, colours, strict=True)):
        for place in (place for place in shown if place < len(points)):
            axes.text(starts[place], row, f"{points[place].at_risk:,}", ha="center", va="center", color=colour)
    axes.set_xticks([starts[place] for place in shown], [f"{starts[place]:g}" for place in shown])
    axes.set(xlim=(-0.05 * end, 1.03 * end), ylim=(len(groups) - 0.5, -0.5))
    axes.set_title("number at risk", loc="left", fontsize="medium")
    axes.tick_params(labelbottom=False, length=0)
    axes.spines[:].set_visible(False)
