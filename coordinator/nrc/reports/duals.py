"""The part of a report that shows the dual values of the agents' own constraints, for those that have a label.

A label "A -- B" stands for a line between the constraints "A" and "B". Where there are such lines, the network is
drawn, with each place's dual value as its price.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from nrc.common.text import briefly
from nrc.reports.figures import COLOURS, add_legend, layout, panels, plain
from nrc.reports.page import Page
from nrc.results.coupled import Dual, labelled_duals
from nrc.results.result import Result
from nrc_agent.common.arrays import Array

_LINE = " -- "
_FULL = 1e-6  # A line is full if its dual value is above this share of the largest of all, which rounding never is.
_LISTED = 60
_NAMED_PLACES = 40  # More names than this would cover each other.
_DRAWN_PLACES = 1_200
_AREA_WIDTH = 34  # A band of this many points, under an agent's places and lines, shows its area.
_LIGHT_SHARE = 0.55  # Black text can be read on this much of the colour map.


class _Line(NamedTuple):
    start: int
    end: int
    dual: float


def add_duals(page: Page, result: Result, figures: Path | None) -> None:
    duals = labelled_duals(result.agents)
    if not duals or result.status != "converged":  # Before that, every line would seem to be full.
        return
    page.heading("The prices of the agents' own constraints")
    places, lines = _network(duals)
    if lines and len(places) <= _DRAWN_PLACES:
        caption = (
            "Each place has its price, and a darker one is dearer. A thick line is full, and its number is what one "
            "more unit of its limit would save. Each pale band is one agent's."
        )
        page.figure(_network_figure(places, lines), caption, figures and figures / "network-prices")
    rows = [[dual.label, dual.agent, briefly(dual.value)] for dual in duals[:_LISTED]]
    page.table([["constraint", "agent", "dual value"], *rows])
    if len(duals) > _LISTED:
        page.paragraph(f"run.json has {len(duals) - _LISTED:,} more.")


def _network(duals: list[Dual]) -> tuple[list[Dual], list[_Line]]:
    """Returns the places that lines join, and those lines. A line that two agents limit has the sum of their duals."""
    single = [dual._replace(value=float(np.ravel(dual.value)[0])) for dual in duals if np.size(dual.value) == 1]
    by_label = {dual.label: dual for dual in single if np.isfinite(dual.value)}
    numbers: dict[str, int] = {}
    line_duals: dict[tuple[int, ...], float] = {}
    for dual in single:
        ends = dual.label.split(_LINE)
        if len(ends) == 2 and all(end in by_label for end in ends):
            pair = tuple(sorted(numbers.setdefault(end, len(numbers)) for end in ends))
            line_duals[pair] = line_duals.get(pair, 0.0) + abs(float(dual.value))
    return [by_label[label] for label in numbers], [_Line(pair[0], pair[1], dual) for pair, dual in line_duals.items()]


def _network_figure(places: list[Dual], lines: list[_Line]) -> Figure:
    figure, (axes,) = panels(width=7.5, height=5.6)
    points = layout(len(places), [line[:2] for line in lines])
    is_named = len(places) <= _NAMED_PLACES
    agents = list(dict.fromkeys(place.agent for place in places))
    for number, agent in enumerate(agents):
        own = [at for at, place in enumerate(places) if place.agent == agent]
        links = [*((at, at) for at in own), *(line[:2] for line in lines if line.start in own and line.end in own)]
        _draw_area(axes, points[np.array(links)], number, plain(agent), _AREA_WIDTH if is_named else _AREA_WIDTH / 3)

    prices = np.array([place.value for place in places], dtype=float)
    least_dual = _FULL * max(np.abs(prices).max(), *(line.dual for line in lines))
    for line in lines:
        ends = points[[line.start, line.end]]
        is_full = line.dual > least_dual
        axes.plot(*ends.T, color="black" if is_full else "#888888", lw=4 if is_full else 1)
        if is_full and is_named:
            _write(axes, ends.mean(axis=0), f"{line.dual:.3g}", "black", "white")

    # Prices that differ only by rounding get one colour.
    shades = Normalize(prices.min(), max(prices.max(), prices.min() + least_dual))(prices)
    colours = colormaps["Oranges"](_LIGHT_SHARE * np.asarray(shades))
    axes.scatter(points[:, 0], points[:, 1], s=30, c=colours, edgecolors="#555555", zorder=3)
    for place, point, colour in zip(places if is_named else (), points, colours, strict=False):
        _write(axes, point, f"{plain(place.label[:12])}\n{place.value:.3g}", tuple(colour), "black")
    axes.set(xlim=(-0.09, 1.09), ylim=(-0.09, 1.09))
    axes.set_axis_off()
    if len(agents) < len(COLOURS):
        add_legend(figure, "agent")
    return figure


def _draw_area(axes: Axes, links: Array, number: int, label: str, width: float) -> None:
    """`links` is [link, end, coordinate]. They are drawn as one broken line, so that overlaps are no darker."""
    broken = np.concatenate((links, np.full((len(links), 1, 2), np.nan)), axis=1).reshape(-1, 2)
    colour = COLOURS[number % (len(COLOURS) - 1)]  # The last is black, like a full line.
    axes.plot(*broken.T, color=colour, alpha=0.2, lw=width, solid_capstyle="round", zorder=0)
    axes.plot([], [], color=colour, alpha=0.2, lw=10, label=label)


def _write(axes: Axes, point: Array, text: str, background: object, colour: str) -> None:
    box = {"boxstyle": "round,pad=0.25", "facecolor": background, "edgecolor": "#555555"}
    axes.text(point[0], point[1], text, ha="center", va="center", fontsize=9, color=colour, bbox=box, zorder=4)
