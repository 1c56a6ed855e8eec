"""The part of a report that draws families of shared variables.

A *family* is several vectors of one length whose names differ only in a number at the end, as "speed 0" and "speed 1"
do. A family that is called "position" is taken for vehicles on one road, and each entry for a step in time.
"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nrc.core.log.record import Record
from nrc.reports.figures import COLOURS, add_legend, panels, plain, thinned, whole_rounds
from nrc.reports.page import Page
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.cvxpy.border import by_name

_NUMBERED = re.compile(r"(.*\S)[ _](\d+)")
_ON_A_ROAD = "position"
_DRAWN_FAMILIES = 3
_DRAWN_MEMBERS = 60
_NUMBERED_VEHICLES = 12  # On a phone, the marks of more would be too small for a number.
_SNAPSHOTS = 5


def _families(record: Record) -> dict[str, dict[str, Array]]:
    """Returns each one's members, by their numbers."""
    border = record.schema and record.schema.border
    found: dict[tuple[str, int], dict[str, Array]] = {}
    for name, value in by_name(border.shared, np.array(record.x, dtype=float)).items() if border else ():
        if (match := _NUMBERED.fullmatch(name)) and np.ndim(value) == 1 and len(value) > 1:
            found.setdefault((match[1], len(value)), {})[match[2]] = np.array(value)
    return {stem: members for (stem, _), members in found.items() if len(members) > 1}


def add_families(page: Page, record: Record, figures: Path | None) -> None:
    families = _families(record) if record.status == "converged" else {}
    if not families:
        return
    page.heading("The vehicles" if _ON_A_ROAD in families else "The shared variables")
    for place, (stem, members) in enumerate(list(families.items())[:_DRAWN_FAMILIES]):
        numbers = sorted(members, key=int)[:_DRAWN_MEMBERS]
        values = np.array([members[number] for number in numbers])
        shown = f" These are the first {len(numbers)} of {len(members):,}." if len(members) > len(numbers) else ""
        if stem == _ON_A_ROAD:
            caption = f"Each row is the road at one step of the plan, with a mark for each vehicle.{shown}"
            page.figure(_road_figure(numbers, values), caption, figures and figures / "road")
            caption = "The distance from each vehicle to the one numbered before it, at every step."
            figure = _lines_figure("gap", "step", "vehicle", numbers[1:], np.abs(np.diff(values, axis=0)), first=1)
        else:
            caption = f"The shared variables {quoted(stem)}, a line each.{shown}"
            figure = _lines_figure(stem, "entry", stem, numbers, values)
        page.figure(figure, caption, figures and figures / f"shared-{place}")


def _road_figure(numbers: list[str], positions: Array) -> Figure:
    figure, (axes,) = panels(height=3.2)
    steps = thinned(positions.shape[1], _SNAPSHOTS)
    is_numbered = len(numbers) <= _NUMBERED_VEHICLES
    colours = [_colour(place) for place in range(len(numbers))]
    for row, step in enumerate(steps):
        axes.axhspan(row - 0.3, row + 0.3, color="#e8e8e8", lw=0)
        rows = np.full(len(numbers), row)
        axes.scatter(positions[:, step], rows, s=130 if is_numbered else 20, c=colours, marker="s", zorder=3)
        for number, position in zip(numbers if is_numbered else (), positions[:, step], strict=False):
            axes.text(position, row, number, color="white", fontsize=8, ha="center", va="center_baseline", zorder=4)
    axes.set_yticks(range(len(steps)), [str(step) for step in steps])
    axes.set(xlabel="position", ylabel="step", ylim=(len(steps) - 0.5, -0.5))
    axes.grid(visible=False, axis="y")
    return figure


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def _lines_figure(label: str, along: str, title: str, numbers: list[str], values: Array, first: int = 0) -> Figure:
    """The colours begin with that of the `first` member."""
    figure, (axes,) = panels()
    for place, (number, line) in enumerate(zip(numbers, values, strict=True), first):
        axes.plot(line, color=_colour(place), lw=1.2, label=number)
    axes.set(xlabel=along, ylabel=plain(label))
    whole_rounds(axes)
    if len(numbers) <= len(COLOURS):
        add_legend(figure, title)
    return figure
