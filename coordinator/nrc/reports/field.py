"""The part of a report that draws a field: the value of each agent's own entry of x, at that agent's place.

An agent's own entry is the first in its `uses`. The field is drawn if no two agents have the same one.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from nrc.core.log.record import GraphRecord, Record
from nrc.reports.figures import layout, panels, plain
from nrc.reports.page import Page
from nrc_agent.common.arrays import TINY, Array
from nrc_agent.common.errors import printable

_DRAWN_AGENTS = 1_200
_NAMED_AGENTS = 40  # More names than this would cover each other.


def places_of(graph: GraphRecord, agents: int) -> Array:
    """Returns a place for each agent in the unit square, with the second axis pointing down, as on a page."""
    if not graph.positions:
        return layout(agents, graph.links)
    places = np.array(graph.positions) * [1, -1]
    spans = np.ptp(places, axis=0)
    return np.where(spans > 0, (places - places.min(axis=0)) / np.maximum(spans, TINY), 0.5)


def add_field(page: Page, record: Record, figures: Path | None) -> None:
    uses = {printable(name): entries for name, entries in record.scenario["cost"].get("uses", {}).items()}
    names = record.names
    own_entries = [uses[name][0] for name in names] if uses and record.status == "converged" else []
    if len(names) != len(set(own_entries)) or not 1 < len(names) <= _DRAWN_AGENTS:
        return
    values = np.array(record.x, dtype=float)[own_entries]
    graph = record.graph
    points = np.array(graph.positions) if graph.positions else places_of(graph, len(names)) * [1, -1]
    x, y = points.T
    shading: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(values.min(), values.max())}

    figure, (axes,) = panels(width=7.5, height=3.9)
    axes.grid(visible=False)
    if graph.positions:
        with suppress(ValueError, RuntimeError):  # The agents may stand in one line.
            axes.tripcolor(x, y, values, shading="gouraud", alpha=0.55, rasterized=True, **shading)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.set_axis_off()
    axes.add_collection(LineCollection(list(points[np.array(graph.links)]), colors="#666666", linewidths=0.5))
    is_named = len(names) <= _NAMED_AGENTS
    dots = axes.scatter(x, y, c=values, s=150 if is_named else 25, edgecolors="black", zorder=3, **shading)
    for name, point in zip(names if is_named else (), points, strict=False):
        axes.annotate(plain(name[:12]), tuple(point), (7, 7), textcoords="offset points", fontsize=8)
    figure.colorbar(dots, cax=axes.inset_axes((1.03, 0.0, 0.04, 1.0)))

    page.heading("The field")
    where = "its position, with shades in between" if graph.positions else "its place in the graph"
    caption = f"Each agent's value of the first entry that it uses, at {where}."
    page.figure(figure, caption, figures and figures / "field")
