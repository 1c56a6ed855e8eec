"""report.html for one run."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from msgspec import structs

from nrc.common.text import counted, show_bytes
from nrc.core.log.events import Event
from nrc.core.log.record import GraphRecord, Record, read_record
from nrc.reports.coupled import add_prices, add_schedule
from nrc.reports.duals import add_duals
from nrc.reports.estimates import Estimates, estimates_in
from nrc.reports.families import add_families
from nrc.reports.field import add_field
from nrc.reports.figures import (
    add_legend,
    error_curve,
    graph_figure,
    log_errors,
    panels,
    plain,
    style,
    trajectories,
    whole_rounds,
)
from nrc.reports.followers import follow_the_root, without_estimate
from nrc.reports.forest import MOST_ROWS, forest_plot, sites_plot
from nrc.reports.page import Page
from nrc.reports.replay import MOST_AGENTS, replay_of
from nrc.reports.states import add_states
from nrc.results.history import read_history
from nrc.results.models.coefficients import Coefficients
from nrc.results.result import Result, exit_code
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing
from nrc_scenarios.toml_text import to_toml

_DRAWN_VARIABLES = 6
_LISTED_VARIABLES = 200
# Where agents hold parts of x, it grows with the network. Of more than a few, only the first are listed.
_FEW_PARTS = 40
_LISTED_PARTS = 10
_LISTED_WARNINGS = 50
_MARKED_EVENTS = 100
_PLOTS_BY_SITE = 12
_ROUNDING_MSE = 1e-29  # Below this the agents agree to the bit, which on a log axis would only draw spikes.


def add_graph(page: Page, names: list[str], graph: GraphRecord) -> None:
    page.heading("The network")
    size = f"{counted(len(names), 'agent')} and {counted(len(graph.links), 'link')}"
    caption = f"{size}, directed." if graph.directed else f"{size}; ρ = {graph.rho:.4f}."
    page.figure(graph_figure(names, graph.links, graph.directed), caption)


def _error_figure(record: Record, estimates: Estimates, x: Array, label: str) -> Figure:
    history = estimates.history
    figure, (axes,) = panels()
    if np.isfinite(history.relative_mse).any():
        error_curve(axes, x, history.relative_mse, "error, against x*", 0)
    elif np.isfinite(history.stopping_measure).any():
        error_curve(axes, x, np.minimum(history.stopping_measure, 1e100) ** 2, "estimated error", 0)
    if not follow_the_root(record):
        disagreement = np.where(history.disagreement > _ROUNDING_MSE, history.disagreement, np.nan)
        error_curve(axes, x, disagreement, "disagreement", 1)
    elif not axes.lines:
        from_last = estimates.mean_square_from(estimates.last_mean())[:-1]
        error_curve(axes, x[:-1], from_last, "against the last estimate", 0)
    log_errors(axes, label)
    for place, (kind, events) in enumerate(groupby(sorted(record.events[:_MARKED_EVENTS], key=_kind), _kind)):
        at = np.searchsorted(history.rounds, [event.round for event in events]).clip(0, len(x) - 1)
        marks: dict[str, Any] = style(place + 2, markers=True) | {"linestyle": "none", "markersize": 7, "label": kind}
        axes.plot(
            x[at], np.full(len(at), 1 - 0.05 * place), transform=axes.get_xaxis_transform(), clip_on=False, **marks
        )
        axes.vlines(x[at], 0, 1, transform=axes.get_xaxis_transform(), color=marks["color"], lw=0.6, alpha=0.5)
    add_legend(figure)
    return figure


def _kind(event: Event) -> str:
    return {"down": "link down", "up": "link up"}.get(event.kind, event.kind)


def _add_history(page: Page, record: Record, estimates: Estimates, figures: Path | None) -> None:
    history = estimates.history
    x, label = (history.rounds.astype(float), "round") if history.seconds is None else (history.seconds, "seconds")
    caption = "The agents' mean squared distance from the minimiser x*"
    if follow_the_root(record):
        page.heading("Error")
    else:
        page.heading("Error and disagreement")
        caption += ", and from their own mean"
    caption += ", relative to the size of x."
    if not np.isfinite(history.relative_mse).any():
        caption += " The coordinator does not know x*, so the error is the agents' own estimate."
    page.figure(_error_figure(record, estimates, x, label), caption, figures and figures / "error")
    if history.bytes[-1]:
        by_bytes = _error_figure(record, estimates, history.bytes / 1e6, "MB sent")
        page.figure(by_bytes, "The same, against the bytes between neighbours.", figures and figures / "bytes")

    page.heading("The agents' estimates")
    shown = record.logged_variables[:_DRAWN_VARIABLES]
    figure, many = panels(len(shown), height=2.6)
    waiting = without_estimate(record, estimates)
    for place, (axes, name) in enumerate(zip(many, shown, strict=True)):
        values = np.where(waiting, np.nan, estimates.of_entry(place))
        holders = [agent for agent, own in enumerate(record.held or ()) if place in own]
        trajectories(axes, x, values[:, holders] if holders else values, points=120, agents=30)
        if record.optimum:
            axes.axhline(record.optimum[place], color="black", linestyle=":", label="x*")
        axes.set(xlabel=label, ylabel=plain(name[:30]))
        if label == "round":
            whole_rounds(axes)
    whose = "each agent that holds it" if record.held else "each agent"
    caption = f"A line for {whose}, up to 30; {len(shown)} of {counted(len(record.logged_variables), 'variable')}."
    page.figure(
        figure, caption + (" The dotted line is x*." if record.optimum else ""), figures and figures / "estimates"
    )
    add_states(page, history, x, label, figures)


def _add_replay(page: Page, record: Record, estimates: Estimates) -> None:
    if record.graph.of_study:
        page.paragraph(f"The sites were {listing(record.names, MOST_AGENTS)}. Each talked to the analyst alone.")
        return
    page.heading("The network at work")
    names = record.names
    graph = record.graph
    size = f"{counted(len(names), 'agent')} and {counted(len(graph.links), 'link')}"
    text = size + (", directed" if graph.directed else "") + "."
    if len(names) > MOST_AGENTS:
        text += f" {MOST_AGENTS:,} of the agents are shown."
    if record.schedule or record.events:
        text += " What is dashed is absent, and a pale agent is asleep."
    if follow_the_root(record):
        what = "entry" if record.held else "estimate"
        text += f" One agent works out each {what} from exact sums, and passes it on. A grey agent has had none yet."
    if graph.bytes:
        text += f" A thicker link carried more bytes in the whole run, up to {show_bytes(max(graph.bytes))}."
        text += " A thin, pale one carried none." if 0 in graph.bytes else ""
    page.paragraph(text + (" Orange marks are events." if record.events else ""))
    page.player(replay_of(record, estimates))


def _add_result(page: Page, result: Result, record: Record, figures: Path | None) -> None:
    intercepts = record.schema.intercept_places if record.schema else []
    table = replace(result.coefficients, estimates=result.x)
    fine = not exit_code(result)
    page.heading("The result" if fine else "Where the agents stopped")
    if result.value is not None:
        page.paragraph(f"The objective is {result.value:.9g}.")
    if table.names:
        listed = _LISTED_PARTS if record.held and len(table.names) > _FEW_PARTS else _LISTED_VARIABLES
        page.table(table.rows()[: listed + 1])
        if len(table.names) > listed:
            page.paragraph(f"run.json has {len(table.names) - listed:,} more.")
    page.paragraph(" ".join(f"{line[0].upper()}{line[1:]}." for line in table.footer.splitlines()))
    if result.bound:
        page.paragraph(f"{result.bound[0].upper()}{result.bound[1:]}.")
    places = [place for place in range(len(table.names)) if place not in intercepts]
    if table.has_errors and places:
        caption = "For one unit of each variable, or for a level against its reference. The grey line is no effect."
        shown = f" These are the first {MOST_ROWS} of {len(places)}." if len(places) > MOST_ROWS else ""
        page.figure(forest_plot(table, places[:MOST_ROWS]), caption + shown, figures and figures / "forest")
    _add_sites(page, table, places or intercepts, figures)
    add_duals(page, result, figures)
    add_schedule(page, result, figures)
    add_prices(page, result, figures)


def _add_sites(page: Page, table: Coefficients, places: list[int], figures: Path | None) -> None:
    if not (rows := table.site_rows()):
        return
    page.heading("Each site's own estimate")
    page.table(rows[: _LISTED_VARIABLES + 1])
    page.paragraph(
        "Cochran's Q tests whether the sites' own estimates agree, and I² is the share of their variance that is "
        "beyond chance. With few sites, the test finds only large differences."
    )
    if len(places) > _PLOTS_BY_SITE:
        page.paragraph(f"The first {_PLOTS_BY_SITE} of {len(places)} variables are drawn.")
    for place in places[:_PLOTS_BY_SITE]:
        name, q, p, i2 = rows[place + 1]
        caption = f"{name}: Q {q}, p {p}, I² {i2}. The last line is the fit to the pooled rows."
        page.figure(sites_plot(table, place), caption, figures and figures / f"sites-{place + 1}")


def _as_far_as_logged(record: Record, folder: Path) -> Record:
    """While a run goes on, or if its coordinator was killed, the log is ahead of run.json."""
    if record.status != "interrupted":
        return record
    history = read_history(folder, record)
    if history.rounds.max(initial=0) <= record.rounds:
        return record
    error = float(history.relative_mse[-1])
    x = estimates_in(record, history).last_mean()[: len(record.variables)].tolist()
    logged = {"rounds": int(history.rounds[-1]), "x": x, "bytes": int(history.bytes[-1])}
    return structs.replace(record, **logged, relative_mse=None if np.isnan(error) else error)


def write_run_report(folder: Path, with_figures: bool = False) -> Path:
    """`with_figures` also saves each in the folder figures."""
    record = _as_far_as_logged(read_record(folder), folder)
    result = Result(record, folder)
    saved = folder / "figures" if with_figures else None
    if saved:
        saved.mkdir(exist_ok=True)
    page = Page(f"{record.graph.name}, by {record.method}")
    page.verdict(exit_code(result) == 0, f"{result.status.capitalize()}.", result.message)
    if result.fitted:
        page.paragraph(f"The model: {result.fitted}.")
    for warning in result.warnings[:_LISTED_WARNINGS]:
        page.verdict(False, "Notice.", warning[:2_000])
    figures = {
        "rounds": f"{result.rounds:,}",
        "relative MSE": "unknown" if result.relative_mse is None else f"{result.relative_mse:.1e}",
        "sent": show_bytes(result.bytes),
        "seconds": f"{result.seconds['total']:.2f}",
    } | {kind: f"{count:,}" for kind, count in (result.faults | result.recovery).items() if count}
    page.table([list(figures), list(figures.values())], words=True)
    if len(result.history.rounds):
        estimates = estimates_in(record, result.history)
        add_families(page, record, saved)
        add_field(page, record, saved)
        parts = [
            partial(_add_replay, page, record, estimates),
            partial(_add_result, page, result, record, saved),
        ]
        for add_part in (
            reversed(parts) if result.coefficients.has_errors or result.prices else parts
        ):  # an analyst wants the table first, and an engineer the schedule
            add_part()
        _add_history(page, record, estimates, saved)
    else:
        add_graph(page, record.names, record.graph)
    page.heading("Repeat this run")
    as_scenario = "Save this as scenario.toml, then: nrc run scenario.toml"
    page.paragraph("Give nrc fit the study, and the keys of [cost] below." if record.graph.of_study else as_scenario)
    page.code(to_toml(result.scenario))
    return page.save(folder)
