"""The files of a comparison or a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nrc.common.text import write_csv
from nrc.comparisons.comparison import Comparison
from nrc.comparisons.trial import Trial
from nrc.core.log.record import GraphRecord
from nrc.reports.figures import (
    add_legend,
    error_curve,
    log_errors,
    mark_apart,
    panels,
    plain,
    style,
    thinned,
    whole_rounds,
)
from nrc.reports.page import Page
from nrc.reports.run import add_graph
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing
from nrc_scenarios.toml_text import to_toml

_LEGEND = 18
_SAME_CURVE = 0.05  # On an axis of many decades, errors that differ by this share fall on the same pixel.
_UNNAMED: dict[str, Any] = {"color": "#bbbbbb", "lw": 0.7}
_NAMED_PATHS = 10
_DRAWN_PATHS = 300


def _along(trial: Trial, name: str) -> Array:
    return {"rounds": np.arange(1.0, len(trial.errors) + 1), "bytes": trial.sent, "seconds": trial.elapsed}[name]


def _median_with_band(axes: Axes, trials: list[Trial], name: str, label: str, place: int) -> None:
    """A trial that has ended keeps its last error."""
    longest = max((_along(trial, name) for trial in trials), key=lambda values: values[-1])
    x = longest[thinned(len(longest), 400)]
    errors = [
        np.nan_to_num(trial.errors, nan=np.inf)[(np.searchsorted(_along(trial, name), x, "right") - 1).clip(0)]
        for trial in trials
    ]
    low, middle, high = np.exp(np.percentile(np.log(np.clip(errors, 1e-32, 1e12)), [10, 50, 90], axis=0))
    error_curve(axes, x, middle, label, place)
    axes.fill_between(x, low, high, color=style(place)["color"], alpha=0.2, lw=0)


def _coincide(one: Trial, other: Trial) -> bool:
    if not 0 < len(one.errors) == len(other.errors):
        return False
    return bool(np.allclose(one.errors, other.errors, rtol=_SAME_CURVE, atol=0, equal_nan=True))


def _about_equal_curves(trials: list[Trial]) -> str:
    """Returns a sentence for each group of trials whose curves lie on top of each other."""
    groups: list[list[Trial]] = []
    for trial in trials:
        if group := next((group for group in groups if _coincide(group[0], trial)), None):
            group.append(trial)
        else:
            groups.append([trial])
    labels = [[trial.label for trial in group] for group in groups if len(group) > 1]
    return "".join(f" These curves coincide: {listing(group, _LEGEND)}." for group in labels)


def _add_curves(page: Page, comparison: Comparison, folder: Path, log_rounds: bool) -> None:
    groups = [(name, [one for one in trials if len(one.errors)]) for name, trials in comparison.by_method.items()]
    for name, label in (("rounds", "round"), ("bytes", "bytes sent"), ("seconds", "seconds")):
        figure, (axes,) = panels(height=4.2)
        for place, (method, trials) in enumerate(groups):
            if comparison.is_monte_carlo and trials:
                _median_with_band(axes, trials, name, method, place)
            for at, trial in enumerate([] if comparison.is_monte_carlo else trials):
                error_curve(axes, _along(trial, name), trial.errors, trial.label, at)
                if len(groups) > 1:  # a colour for each method, and a dash for each value
                    axes.lines[-1].set_color(style(place)["color"])
        lines = list(axes.lines)
        if len(lines) <= _LEGEND:
            mark_apart(lines, is_log=name != "rounds" or log_rounds)
        log_errors(axes, label)
        if 0 < len(lines) <= _LEGEND:
            add_legend(figure, "" if comparison.is_monte_carlo else comparison.key or "")
        axes.axhline(comparison.target, color="#999999", lw=0.8)
        axes.set_ylim(comparison.target / 100, 1e4)
        if (name != "rounds" or log_rounds) and any((np.asarray(line.get_xdata()) > 0).any() for line in lines):
            axes.set_xscale("log")
        band = f" Each line is the median of {len(comparison.values)} seeds, in a band that holds the middle 80 %."
        caption = f"The relative MSE by {label}. The grey line is the accuracy to reach." + (
            band if comparison.is_monte_carlo else ""
        )
        if name == "rounds" and len(comparison.trials) <= _LEGEND:
            caption += _about_equal_curves(comparison.trials)
        page.figure(figure, caption, folder / name)


def _add_sweep(page: Page, comparison: Comparison, folder: Path) -> None:
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in comparison.values)
    x: list[Any] = list(comparison.values) if numeric else [plain(value)[:20] for value in comparison.values]
    figure, (rounds, errors) = panels(2)
    for place, (method, trials) in enumerate(comparison.by_method.items()):
        joined: dict[str, Any] = (
            {} if numeric and comparison.key != "seed" and x == sorted(x) else {"linestyle": "none"}
        )
        rounds.plot(x, [trial.rounds or np.nan for trial in trials], label=plain(method), **style(place, True) | joined)
        error_curve(errors, x, [trial.relative_mse for trial in trials], "", place, markers=True)
        errors.lines[-1].set_linestyle("none")
    rounds.set(xlabel=plain(comparison.key), ylabel=f"rounds to {comparison.target:g}", ylim=(0, None))
    rounds.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    log_errors(errors, plain(comparison.key), "last relative MSE")
    if numeric and comparison.key != "seed" and max(x) >= 50 * min(x) > 0:
        errors.set_xscale("log")
    rounds.set(xscale=errors.get_xscale(), xlim=errors.get_xlim())
    for axes in (
        (rounds, errors) if errors.get_xscale() == "linear" and all(isinstance(value, int) for value in x) else ()
    ):
        whole_rounds(axes)
    add_legend(figure)
    page.figure(figure, "A value with no rounds did not reach the accuracy.", folder / "sweep")


def _add_path(page: Page, comparison: Comparison, folder: Path) -> None:
    """The coefficients against a penalty."""
    reached = [(float(trial.value), trial) for trial in next(iter(comparison.by_method.values())) if trial.rounds]
    if not reached:
        return
    reached.sort(key=lambda pair: pair[0])
    weights = np.array([value for value, _ in reached])
    path = np.array([trial.x for _, trial in reached])
    first = reached[0][1]
    write_csv(folder / "path.csv", [comparison.key, *first.variables], np.column_stack((weights, path)).tolist())
    slopes = [at for at in np.argsort(-np.abs(path).max(axis=0)) if at not in first.intercepts]
    figure, (axes,) = panels(height=4.2)
    for place, at in enumerate(slopes[:_DRAWN_PATHS]):
        named: dict[str, Any] = style(place, markers=True) | {"label": plain(first.variables[at]), "zorder": 3}
        axes.plot(weights, path[:, at], **(named if place < _NAMED_PATHS else _UNNAMED))
    if weights.max() > 0:
        least = weights[weights > 0].min()
        axes.set_xscale("log") if weights.min() else axes.set_xscale("symlog", linthresh=least, linscale=0.4)
    axes.set(xlabel=f"{comparison.key}, at each agent", ylabel="coefficient")
    if slopes:
        figure.legend(loc="outside right upper", frameon=False)
    page.heading("The coefficients' path")
    page.figure(
        figure, f"The {min(len(slopes), _NAMED_PATHS)} largest are named, and path.csv has all.", folder / "path"
    )


def write_comparison(comparison: Comparison, folder: Path, log_rounds: bool) -> None:
    header, *rows = comparison.table()
    write_csv(folder / "results.csv", header, rows)
    header, *rows = comparison.curves()
    write_csv(folder / "curves.csv", header, rows)

    page = Page(comparison.title)
    plan = comparison.plan
    page.paragraph(comparison.legend)
    page.table(comparison.shown())
    for warning in comparison.warnings:
        page.verdict(False, "Notice.", warning)
    for trial in comparison.trials:
        if trial.status == "failed":
            page.verdict(False, trial.label, trial.message)
    if comparison.key in ("cost.l1", "cost.gamma"):
        _add_path(page, comparison, folder)
    if comparison.key:
        _add_sweep(page, comparison, folder)
    page.heading("Error")
    _add_curves(page, comparison, folder, log_rounds)
    add_graph(page, plan.graph.names, GraphRecord(plan.name, plan.graph.links, plan.graph.directed, plan.facts.rho))
    page.heading("Repeat a row")
    page.paragraph("This is the first row's scenario. The others differ from it as their labels say.")
    page.code(to_toml(comparison.trials[0].scenario))
    page.save(folder)
