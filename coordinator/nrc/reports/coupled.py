"""The part of a report that shows agents with their own variables: the schedule and the prices."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrc.common.text import briefly, counted
from nrc.reports.figures import COLOURS, add_legend, panels, plain, thinned, whole_rounds
from nrc.reports.page import Page
from nrc.results.result import Result
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted

_DRAWN = 4  # variables, and coupling constraints
_LISTED = 60  # variables in a table
_DRAWN_AGENTS = 100
_DRAWN_ENTRIES = 400
_NAMED_AGENTS = 30  # beside bars
_UNNAMED = "var"  # CVXPY calls a variable that has no name this, with a number


def add_schedule(page: Page, result: Result, figures: Path | None) -> None:
    by_variable = _by_variable(result)
    if not by_variable:
        return
    page.heading("The schedule")
    # A chart of one number says less than the number does.
    lone = [name for name, values in by_variable.items() if sum(map(np.size, values.values())) == 1]
    rows = [[name, agent, briefly(value)] for name in lone for agent, value in by_variable.pop(name).items()]
    if rows:
        page.table([["variable", "agent", "value"], *rows[:_LISTED]])
    for place, (name, values) in enumerate(list(by_variable.items())[:_DRAWN]):
        agents = list(values)[:_DRAWN_AGENTS]
        figure, what = _schedule_figure(
            name, agents, np.array([values[agent] for agent in agents]), bool(result.prices)
        )
        shown = f" These are the first {len(agents)} of {len(values):,}." if len(values) > len(agents) else ""
        caption = f"The private variable {quoted(name)} of {counted(len(values), 'agent')}{what}.{shown}"
        page.figure(figure, caption, figures and figures / f"schedule-{place}")
    if left_out := max(len(by_variable) - _DRAWN, 0) + len(rows[_LISTED:]):
        page.paragraph(f"run.json has {counted(left_out, 'more variable')}.")


def _by_variable(result: Result) -> dict[str, dict[str, Array]]:
    """Each by agent. Variables of one name but other shapes are kept apart."""
    found: dict[tuple[str, tuple[int, ...]], dict[str, Array]] = {}
    for agent in result.agents:
        for place, (name, value) in enumerate(agent.get("private", {}).items()):
            is_unnamed = name.removeprefix(_UNNAMED).isdecimal()
            key = (f"variable {place + 1}" if is_unnamed else name, np.shape(value))
            found.setdefault(key, {})[agent["id"]] = np.ravel(value, order="F")
    names = [name for name, _ in found]
    return {name + (f" {shape}" if names.count(name) > 1 else ""): values for (name, shape), values in found.items()}


def _schedule_figure(name: str, agents: list[str], values: Array, may_add_up: bool) -> tuple[Figure, str]:
    """Also returns the caption's words for how the `values`, as [agent, entry], are drawn.

    They are stacked only if they `may_add_up`, as under a coupling constraint. A sum of speeds would mean nothing.
    """
    figure, (axes,) = panels()
    axes.set(ylabel=plain(name))
    if values.shape[1] == 1:
        axes.bar(np.arange(len(agents)), values[:, 0], color=COLOURS[0])
        axes.set(xlabel="agent")
        if len(agents) <= _NAMED_AGENTS:
            axes.set_xticks(np.arange(len(agents)), [plain(agent[:12]) for agent in agents], rotation=45, ha="right")
        return figure, ""

    entries = thinned(values.shape[1], _DRAWN_ENTRIES)
    values = values[:, entries]
    is_stacked = may_add_up and values.min() >= -1e-6 * values.max()
    tops = np.cumsum(values, axis=0) if is_stacked else values
    for place, (agent, top) in enumerate(zip(agents, tops, strict=True)):
        colour = COLOURS[place % (len(COLOURS) - is_stacked)]  # the last is black
        axes.plot(entries, top, drawstyle="steps-mid", color=colour, lw=1, label=plain(agent))
        if is_stacked:
            axes.fill_between(entries, top - values[place], top, step="mid", color=colour, alpha=0.6, lw=0)
    _by_entry(axes)
    if len(agents) < len(COLOURS):
        add_legend(figure)
    return figure, ", stacked" if is_stacked else ", a line each"


def add_prices(page: Page, result: Result, figures: Path | None) -> None:
    if not result.prices:
        return
    page.heading("The prices")
    page.paragraph("A price is what each unit costs that is added to the left of == or <=, or to the right of >=.")
    if single := {name: price for name, price in result.prices.items() if np.size(price) == 1}:
        page.table([["constraint", "price"], *([name, f"{np.ravel(one)[0]:.7g}"] for name, one in single.items())])
    several = [(name, np.ravel(price, order="F")) for name, price in result.prices.items() if name not in single]
    if not several:
        return
    figure, many = panels(len(several[:_DRAWN]), height=2.8)
    for axes, (name, prices) in zip(many, several, strict=False):
        axes.plot(np.arange(len(prices)), prices, drawstyle="steps-mid", color=COLOURS[0])
        axes.set(ylabel=plain(f"price of {name}"))
        _by_entry(axes)
    shown = f" These are the first {_DRAWN} of {len(several):,} constraints." if len(several) > _DRAWN else ""
    page.figure(figure, "For each entry of a coupling constraint." + shown, figures and figures / "prices")


def _by_entry(axes: Axes) -> None:
    axes.set(xlabel="entry")
    whole_rounds(axes)
