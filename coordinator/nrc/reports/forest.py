"""Forest plots: each coefficient, or each site's estimate of one, with its 95 % interval."""

from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from nrc.reports.figures import COLOURS, panels, plain
from nrc.results.models.coefficients import Coefficients
from nrc_agent.common.arrays import Array

MOST_ROWS = 60
_WIDEST = 30.0  # of a log ratio
_LONGEST_NAME = 40
_REACH = NormalDist().inv_cdf(0.975)  # of a 95 % interval, in standard errors


def forest_plot(table: Coefficients, places: list[int]) -> Figure:
    """For those variables."""
    figure, (axes,) = panels(width=6.5, height=0.9 + 0.3 * len(places))
    values = np.column_stack((table.estimates, table.intervals()))[places]
    _draw(axes, table, values, [table.names[place] for place in places], [COLOURS[0]] * len(places))
    return figure


def sites_plot(table: Coefficients, place: int) -> Figure:
    """For one variable: each site's own estimate, and below them that of the pooled rows."""
    assert table.model and table.model.sites
    fits = table.model.sites[:MOST_ROWS]
    own = np.array([(fit.estimates[place], fit.standard_errors[place]) for fit in fits])
    pooled = (table.estimates[place], *table.intervals()[place])
    values = np.vstack((own[:, :1] + np.outer(own[:, 1], [0.0, -_REACH, _REACH]), pooled))
    figure, (axes,) = panels(width=6.5, height=1.4 + 0.3 * len(fits))
    _draw(axes, table, values, [*(fit.site for fit in fits), "all sites"], [COLOURS[0]] * len(fits) + [COLOURS[1]])
    axes.axhline(len(fits) - 0.5, color="#cccccc", lw=0.8)
    axes.set_title(plain(_shortened(table.names[place])))
    return figure


def _shortened(name: str) -> str:
    """Long names, such as a spline's, differ at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _draw(axes: Axes, table: Coefficients, values: Array, names: list[str], colours: list[str]) -> None:
    """`values` has rows of an estimate and its two ends. Ratios get a log scale, on which intervals are symmetric."""
    values = np.exp(values.clip(-_WIDEST, _WIDEST)) if table.ratio else values
    rows = np.arange(len(names))
    axes.axvline(float(bool(table.ratio)), color="#777777", lw=1)
    axes.hlines(rows, values[:, 1], values[:, 2], colors=colours, lw=2)
    axes.scatter(values[:, 0], rows, c=colours, marker="s", zorder=3)
    axes.set_yticks(rows, [plain(_shortened(name)) for name in names])
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=f"{table.ratio or 'coefficient'}, with its 95 % interval")
    axes.grid(visible=False, axis="y")
    if table.ratio:
        axes.set_xscale("log")
        span = np.ptp(np.log10(axes.get_xlim()))
        axes.xaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if span < 3 else (1.0,)))
        if span < 1:
            axes.xaxis.set_major_locator(MaxNLocator(6))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
