"""What a run looks like: live on a terminal, plain lines in a pipe."""

import os
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import isfinite
from typing import TYPE_CHECKING, NoReturn

import click

# Before ours: deep inside other imports numpy loads half as fast, as CPython keeps mapping and unmapping its stack.
from nrc.cli.options import can_say, complain, say, show
from nrc.cli.state_summary import state_summary
from nrc.common.text import WIDTH, aligned, briefly, counted, shell_word, show_bytes, strict_json
from nrc.core.log.brief import Brief
from nrc.core.log.events import Event
from nrc.core.log.metrics import Metrics
from nrc.core.log.watching import Activity, Observer
from nrc.jobs.job import RESUMABLE_KEYS
from nrc.results.coupled import labelled_duals
from nrc.results.result import Refused, Result, border_of, exit_code
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, printable
from nrc_agent.cvxpy.border import by_name
from nrc_protocol.control import NamedValues

if TYPE_CHECKING:
    from rich.live import Live

    from nrc.cli.dashboard import Dashboard

_LINE_SECONDS = 2.0
_MOST_SHOWN = 60
_MOST_LISTED = 12  # prices and private variables


class _Paced:
    """Lines for a pipe, at most one every few seconds."""

    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def say(self, text: str) -> None:
        if time.monotonic() - self._printed_at > _LINE_SECONDS and can_say():
            self._printed_at = time.monotonic()
            say(text)


class Screen(Observer, ExitStack):
    def __init__(self) -> None:
        ExitStack.__init__(self)
        self._live: Live | None = None
        self._board: Dashboard | None = None
        self._paced = _Paced()

    def warn(self, text: str) -> None:
        if self._live:
            self._live.console.print(printable(f"notice: {text}"), markup=False, highlight=False, soft_wrap=True)
        else:
            say(f"notice: {text}")

    def planned(self, brief: Brief) -> None:
        if brief.of_study:  # its rounds are over by now
            say(f"{brief.name}: {counted(len(brief.names), 'site')} ({listing(brief.names)})")
            return
        size = f"{counted(len(brief.names), 'agent')}, {counted(len(brief.links), 'link')}"
        say(f"{brief.name}: {size}, {brief.scenario['cost']['kind']} cost, method {brief.method}")
        if _is_live():
            from rich.console import Console
            from rich.live import Live

            from nrc.cli.dashboard import Dashboard

            self._board = Dashboard(brief)
            live = Live(self._board, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._live = self.enter_context(live)

    def waiting(self, whom: str) -> None:
        if self._board:
            self._board.waiting = whom
        elif whom:
            self._paced.say(f"waiting for {whom}")

    def logged(self, metrics: list[Metrics], errors: Array) -> None:
        if self._board:
            self._board.log(metrics, errors)
            return
        last = metrics[-1]
        known = isfinite(last.relative_mse)
        error = ("relative MSE", last.relative_mse) if known else ("stopping measure", last.stopping_measure)
        shown = [
            f"{label} {value:.1e}" for label, value in (error, ("disagreement", last.disagreement)) if isfinite(value)
        ]
        self._paced.say(", ".join([f"round {last.round:,}", *shown]))

    def happened(self, event: Event) -> None:
        if self._board:
            self._board.events.append(event)
        elif can_say():
            say(f"round {event.round:,}: {event.text}")

    def active(self, agents: list[Activity]) -> None:
        if self._board:
            self._board.agents = agents


def _is_live() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total)."""
    if not _is_live():
        say(title)
        paced = _Paced()
        yield lambda done, total: paced.say(f"{title}: {done:,} of {total:,}")
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(printable(title), total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    for line in aligned(rows, left, WIDTH):
        show(line)


def _many_shared(result: Result) -> NamedValues:
    """Returns the shared variables by name, if there is an answer whose entries are too many to be shown one by one."""
    border = border_of(result)
    is_due = border and result.status in ("converged", "round-limit") and len(result.x) > _MOST_SHOWN
    return by_name(border.shared, result.x) if border and is_due else {}


def _summarise_coupled(result: Result) -> None:
    if result.value is not None:
        show(f"objective {result.value:.9g}")
    rows = [(f"price of {name}", price) for name, price in result.prices.items()]
    rows += _many_shared(result).items()
    rows += [(f"dual of {dual.label}", dual.value) for dual in labelled_duals(result.agents)]
    rows += [
        (f"{name} of agent {agent['id']}", value)
        for agent in result.agents
        for name, value in agent.get("private", {}).items()
    ]
    if rows:
        print_table([[f"  {label}", briefly(value)] for label, value in rows[:_MOST_LISTED]], left=2)
    if len(rows) > _MOST_LISTED:
        show(f"  and {len(rows) - _MOST_LISTED:,} more in run.json")


def _summarise(result: Result) -> None:
    fine = exit_code(result) == 0
    status = click.style(result.status, fg="green" if fine else "red", bold=True)
    show(
        f"{status} after {counted(result.rounds, 'round')}, {result.seconds['total']:.1f} s, "
        f"{show_bytes(result.bytes)} sent"
    )
    if result.fitted:
        show(textwrap.fill(result.fitted, WIDTH))
    if result.status in ("converged", "round-limit") and len(result.x) and not _many_shared(result):
        table = replace(result.coefficients, estimates=result.x)
        most = None if table.has_errors else _MOST_SHOWN
        show("\n".join(table.lines(most)))
        if most and most < len(result.x):
            show(f"  and {len(result.x) - most:,} more in run.json")
        if table.footer:
            show(table.footer)
        for line in table.site_lines():
            show(line)
    _summarise_coupled(result)
    for line in state_summary(result):
        show(line)
    if result.departed:
        show(textwrap.fill(f"not there at the end: {listing(result.departed, 20)}", WIDTH))
    if result.bound:
        show(textwrap.fill(result.bound, WIDTH))
    if result.relative_mse is not None:
        show(
            f"relative error {result.relative_mse**0.5:.1e} against the centralised optimum (relative MSE "
            f"{result.relative_mse:.1e})"
        )
    elif result.disagreement is not None and not result.coefficients.has_errors:
        measure = result.stopping_measure
        show(
            f"disagreement {result.disagreement:.1e}"
            + (f", stopping measure {measure:.1e}" if measure is not None else "")
        )
    events = {**result.faults, **result.recovery}
    if any(events.values()):
        show(", ".join(f"{kind} {count:,}" for kind, count in events.items() if count))
    show(printable(f"draw the results with: nrc report {shell_word(result.folder)}"))


def show_result(result: Result, as_json: bool, resumable: bool = True) -> None:
    if not as_json:
        _summarise(result)
    elif lines := state_summary(result):  # The JSON result does not have them.
        say("\n".join(lines))
    if result.status == "failed":
        complain(result.message)
    elif exit_code(result) or (not as_json and "only if" in result.message):
        say(result.message)
    if resumable and result.status in ("failed", "interrupted") and result.rounds:
        advised = (f" [--set {key}=...]" for key in RESUMABLE_KEYS if key in result.message)
        say(f"continue with: nrc resume {shell_word(result.folder)}{''.join(advised)}")
    if as_json:
        show(strict_json(result.as_dict()))  # last, where one log holds both streams


def draw_report(result: Result) -> None:
    from nrc.reports.run import write_run_report

    if result.folder:
        say(f"drew {write_run_report(result.folder)}")


@contextmanager
def json_if_refused(as_json: bool) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        complain(str(refusal))
        if as_json:
            show(strict_json(refusal.result.as_dict()))
        sys.exit(2)


def leave(result: Result) -> NoReturn:
    sys.exit(exit_code(result))
