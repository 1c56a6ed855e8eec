"""The parts that figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from nrc_agent.arrays import Array
from nrc_agent.errors import printable

# Okabe and Ito's palette, which survives colour blindness. Dashes and markers differ too, for print in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
_POINTS = 1_500
_DRAWN_AGENTS, _DRAWN_LINKS = 1_200, 20_000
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


def style(place: int, markers: bool = False) -> dict[str, Any]:
    chosen = {"color": COLOURS[place % len(COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}
    return chosen | ({"marker": _MARKERS[place % len(_MARKERS)], "markersize": 4} if markers else {})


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


def trajectories(axes: Axes, time: Any, values: Array) -> None:
    """One thin line for each agent, of at most 50. `values` is [time, agent]."""
    keep = thinned(len(values), 300)
    shown = values[keep][:, thinned(values.shape[1], 50)]
    lines = axes.plot(
        np.asarray(time)[keep], np.where(np.abs(shown) < 1e100, shown, np.nan), color=COLOURS[0], lw=0.6, alpha=0.6
    )
    lines[0].set_label("agents")


def graph_figure(names: Sequence[str], links: Sequence[Sequence[int]], directed: bool) -> Figure:
    import networkx

    figure, (axes,) = panels(width=6.0, height=4.2)
    graph = networkx.empty_graph(len(names))
    graph.add_edges_from(links)
    if len(names) > _DRAWN_AGENTS or len(links) > _DRAWN_LINKS:
        axes.hist([degree for _, degree in graph.degree], color=COLOURS[0], log=True)
        axes.set(xlabel="neighbours", ylabel="agents")
        return figure
    small = len(names) <= 100
    layout = networkx.kamada_kawai_layout(graph) if small else networkx.spectral_layout(graph)
    places = np.array([layout[agent] for agent in graph])
    if directed and small:
        for a, b in links:
            arrow = {"arrowstyle": "-|>", "color": "#888888", "shrinkA": 8, "shrinkB": 8, "lw": 0.8}
            axes.annotate("", places[b], places[a], arrowprops=arrow, zorder=1)
    else:
        axes.add_collection(
            LineCollection([places[[a, b]] for a, b in links], colors="#999999", linewidths=0.7, zorder=1)
        )
    axes.scatter(
        places[:, 0], places[:, 1], s=210 if len(names) <= 60 else 12, color="#cfe6f5", edgecolors=COLOURS[0], zorder=2
    )
    for name, place in zip(names if len(names) <= 60 else (), places, strict=False):
        axes.text(place[0], place[1], plain(name[:16]), ha="center", va="center", fontsize=7)
    axes.set_axis_off()
    return figure
