"""The parts that figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import printable

# Okabe and Ito's palette, which survives colour blindness. Dashes and markers differ too, for print in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
_MARKERS_ON_A_CURVE = 5
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POINTS = 1_500
_DRAWN_AGENTS = 1_200
_DRAWN_LINKS = 5_000
_PHONE_INCHES = 3.9
ERROR_RANGE = (1e-32, 1e8)


def plain(text: object) -> str:
    """A user's text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return printable(str(text))[:60].replace("$", r"\$")


def panels(count: int = 1, columns: int = 2, width: float = 9.0, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in axes:
        one.grid(alpha=0.25)
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure, title: str = "") -> None:
    """Beside the axes. A label may start with an underscore."""
    lines = [line for line in figure.axes[0].lines if not str(line.get_label()).startswith("_child")]
    labels = [str(line.get_label()) for line in lines]
    figure.legend(lines, labels, loc="outside right upper", frameon=False, title=plain(title) or None)


def narrow(figure: Figure) -> None:
    """Lay it out again for a phone: one panel under another, with the legend below and the text at its own size."""
    height = 2.5 * len(figure.axes)
    grid = figure.add_gridspec(len(figure.axes), 1)
    for place, axes in enumerate(figure.axes):
        axes.set_subplotspec(grid[place])
    for legend in figure.legends[:]:
        labels = [text.get_text() for text in legend.get_texts()]
        title = legend.get_title().get_text()
        columns = 1 + (max(map(len, labels), default=0) <= 16)
        handles: Any = legend.legend_handles
        legend.remove()
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, title=title or None)
        height += 0.22 * (len(labels) / columns + 1)
    if title := figure.get_suptitle():
        figure.suptitle(textwrap.fill(title, 40), fontsize="medium")
    figure.set_size_inches(
        _PHONE_INCHES, max(height, figure.get_figheight() * (len(figure.axes) == 1)) + 0.4 * bool(title)
    )


def _power_of_ten(value: float, _place: object) -> str:
    return "10" + f"{np.log10(value):.0f}".translate(_RAISED)


def quicken(figure: Figure) -> None:
    """Most of the time to draw a wide log axis goes into typesetting its labels and placing its minor ticks."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        low, high = sorted(axis.get_view_interval())
        if high > 100 * low > 0:
            axis.set_major_formatter(_power_of_ten)
            axis.set_minor_locator(NullLocator())


def whole_rounds(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def style(place: int, markers: bool = False) -> dict[str, Any]:
    chosen = {"color": COLOURS[place % len(COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}
    return chosen | ({"marker": _MARKERS[place % len(_MARKERS)], "markersize": 4} if markers else {})


def mark_apart(lines: Sequence[Line2D], is_log: bool) -> None:
    """Gives each curve markers at places of its own, so that one that lies under another still shows."""
    for place, line in enumerate(lines):
        shares = (np.arange(_MARKERS_ON_A_CURVE) + (place + 0.5) / len(lines)) / _MARKERS_ON_A_CURVE
        count = np.size(line.get_xdata())
        points = count**shares - 1 if is_log else count * shares
        line.set_markevery(points.astype(int).tolist() if count else None)
        line.set(marker=_MARKERS[(place + place // len(COLOURS)) % len(_MARKERS)], markersize=5)


def thinned(count: int, points: int = _POINTS) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, points)).astype(int))


def error_curve(axes: Axes, x: Any, errors: Any, label: str, place: int, markers: bool = False) -> None:
    """On a log scale. A value that is not finite leaves a gap, and a huge one runs off the top."""
    keep = thinned(len(errors))
    values = np.asarray(errors, dtype=float)[keep]
    values = np.where(np.isfinite(values), np.clip(values, ERROR_RANGE[0], 1e4 * ERROR_RANGE[1]), np.nan)
    axes.plot(np.asarray(x)[keep], values, label=plain(label), **style(place, markers or len(keep) == 1))


def log_errors(axes: Axes, x_label: str, y_label: str = "relative MSE") -> None:
    """Call once all curves are drawn."""
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(low, min(high, max(ERROR_RANGE[1], 1e4 * low)))
    axes.set(xlabel=x_label, ylabel=y_label)
    if x_label == "round":
        whole_rounds(axes)


def trajectories(axes: Axes, time: Any, values: Array, points: int = 300, agents: int = 50) -> None:
    """One thin line for each agent, or for some. `values` is [time, agent]."""
    keep = thinned(len(values), points)
    shown = values[keep][:, thinned(values.shape[1], agents)]
    lines = axes.plot(
        np.asarray(time)[keep], np.where(np.abs(shown) < 1e100, shown, np.nan), color=COLOURS[0], lw=0.6, alpha=0.6
    )
    lines[0].set_label("agents")


def layout(count: int, links: Sequence[Sequence[int]]) -> Array:
    """A place for each agent, in the unit square."""
    import networkx

    graph = networkx.empty_graph(count)
    graph.add_edges_from(links)
    if count <= 200:
        found = networkx.kamada_kawai_layout(graph)
    else:
        found = networkx.spring_layout(graph, pos=networkx.spectral_layout(graph), iterations=15, seed=0)
    places = np.array([found[agent] for agent in graph], dtype=float)
    spans = np.ptp(places, axis=0)
    return np.where(spans > 1e-6, (places - places.min(axis=0)) / np.maximum(spans, 1e-6), 0.5)


def graph_figure(names: Sequence[str], links: Sequence[Sequence[int]], directed: bool) -> Figure:
    figure, (axes,) = panels(width=6.0, height=4.2)
    if len(names) > _DRAWN_AGENTS or len(links) > _DRAWN_LINKS:
        axes.hist(np.bincount(np.ravel(links), minlength=len(names)), color=COLOURS[0], log=True)
        axes.set(xlabel="neighbours", ylabel="agents")
        return figure
    small = len(names) <= 60
    places = layout(len(names), links)
    if directed and small:
        for a, b in links:
            arrow = {"arrowstyle": "-|>", "color": "#888888", "shrinkA": 8, "shrinkB": 8, "lw": 0.8}
            axes.annotate("", places[b], places[a], arrowprops=arrow, zorder=1)
    else:
        axes.add_collection(
            LineCollection([places[[a, b]] for a, b in links], colors="#999999", linewidths=0.7, zorder=1)
        )
    axes.scatter(places[:, 0], places[:, 1], s=12, color="#cfe6f5", edgecolors=COLOURS[0], zorder=2)
    box = {"boxstyle": "round,pad=0.3,rounding_size=0.7", "facecolor": "#cfe6f5", "edgecolor": COLOURS[0]}
    for name, place in zip(names if small else (), places, strict=False):
        axes.text(place[0], place[1], plain(name[:16]), ha="center", va="center", fontsize=9, bbox=box)
    axes.set_axis_off()
    return figure
