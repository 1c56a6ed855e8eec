"""A run as it goes, drawn to fit a terminal. It is given facts, and makes lines of them when they are asked for."""

import time
from collections import deque
from math import ceil, floor, isfinite, isnan, log10

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from nrc.common.text import show_bytes
from nrc.core.log.brief import Brief
from nrc.core.log.events import Event
from nrc.core.log.metrics import Metrics
from nrc.core.log.watching import Activity
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import printable

_CHART_ROWS = 6
_EVENT_ROWS = 4
_KEPT_POINTS = 2_000
_MARKS = {  # the first that any agent of a cell is doing is shown
    "restarting": ("!", "bold white on red"), "awaited": ("w", "bold black on yellow"), "gone": ("x", "dim"),
    "starting": (".", "dim"), "absent": ("-", "dim"),
}  # fmt: skip
_COLOURS = ("red",) * 2 + ("yellow",) * 2 + ("cyan",) * 2 + ("green",) * 4  # by correct digits


def _digits(error: float) -> int:
    return 9 if error == 0 else max(0, min(9, floor(-log10(error)))) if isfinite(error) else 0


class Dashboard:
    def __init__(self, brief: Brief) -> None:
        self._names = brief.names
        self._began = time.monotonic()
        self.metrics = Metrics()
        self.errors = np.full(len(brief.names), np.nan)
        self.agents: list[Activity] | None = None  # None where they have no processes
        self.events: deque[Event] = deque(maxlen=_EVENT_ROWS)
        self.waiting = ""
        self._curve: list[tuple[int, float]] = []

    def log(self, metrics: list[Metrics], errors: Array) -> None:
        curve = self._curve + [(one.round, error) for one in metrics if isfinite(error := self._error(one)[1])]
        self._curve = curve[:: ceil(len(curve) / _KEPT_POINTS) or 1]
        self.metrics = metrics[-1]
        self.errors = errors

    @staticmethod
    def _error(metrics: Metrics) -> tuple[str, float]:
        if not isnan(metrics.relative_mse):
            return "error", metrics.relative_mse**0.5
        if isfinite(metrics.stopping_measure):
            return "estimated error", metrics.stopping_measure
        return "disagreement", metrics.disagreement**0.5

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = min(options.max_width, 100)
        height = options.size.height - 2
        waiting = [Text(f"waiting for {printable(self.waiting)}", "bold yellow")] if self.waiting else []
        events = [Text(f"round {event.round:,}: {printable(event.text)}") for event in list(self.events)]
        chart = self._chart(width, options.ascii_only) if height >= 20 else []
        agents = self._agents(width, max(height - len(chart) - _EVENT_ROWS - 3, 1))
        for line in [self._head(), *chart, *agents, *waiting, *events][:height]:
            line.truncate(width, overflow="crop" if options.ascii_only else "ellipsis")
            yield line

    def _head(self) -> Text:
        (label, error) = self._error(self.metrics)
        seconds = f"{time.monotonic() - self._began:.0f} s"
        if not self.metrics.round:
            return Text(f"starting the agents, {seconds}")
        shown = f"   {label} {error:.1e}" if isfinite(error) else ""
        return Text.assemble(
            (f"round {self.metrics.round:,}{shown}", "bold"),
            f"   {show_bytes(self.metrics.total_bytes)} sent   {seconds}",
        )

    def _chart(self, width: int, ascii_only: bool) -> list[Text]:
        """The error by round, on a log scale."""
        if not (curve := self._curve):
            return []
        rounds, errors = np.array(curve).T
        levels = np.log10(errors.clip(1e-16, 1e16))
        columns = width - 9
        top = ceil(levels.max())
        bottom = min(floor(levels.min()), top - 6)
        blocks = " ...::::#" if ascii_only else " ▁▂▃▄▅▆▇█"
        at = np.searchsorted(rounds, np.linspace(rounds[0], rounds[-1], columns), "right") - 1
        eighths = np.maximum(np.round((levels[at] - bottom) / (top - bottom) * 8 * _CHART_ROWS), 1).astype(int)
        labels = {_CHART_ROWS - 1: f"1e{top}", 0: f"1e{bottom}"}
        return [
            Text.assemble(
                f"{labels.get(row, ''):>6} |",
                ("".join(blocks[fill] for fill in (eighths - 8 * row).clip(0, 8)), "blue"),
            )
            for row in reversed(range(_CHART_ROWS))
        ] + [Text(f"{'':8}round {rounds[0]:,.0f}".ljust(width - 13) + f"{rounds[-1]:>12,.0f}", "dim")]

    def _activities(self) -> list[Activity]:
        return self.agents or [
            Activity("absent" if isnan(error) else "running", self.metrics.round) for error in self.errors
        ]

    def _agents(self, width: int, rows: int) -> list[Text]:
        """A line for each, if there is room. Otherwise one character for each, or for the worst of a few."""
        agents = self._activities()
        errors = self.errors
        away = "error" if not isnan(self.metrics.relative_mse) else "off the mean"
        if len(agents) <= rows:
            names = [printable(name)[:24] for name in self._names]
            room = max(5, *map(len, names))
            return [Text(f"{'agent':{room}}  {'round':>9}  {away:>12}  state", "dim")] + [
                Text.assemble(
                    f"{name:{room}}  {max(agent.round, 0):>9,}  ",
                    (f"{'' if isnan(error) else f'{error:.1e}':>12}", _COLOURS[_digits(error)]),
                    "  ",
                    (
                        "holds the others up" if agent.doing == "awaited" else agent.doing,
                        _MARKS.get(agent.doing, ("", ""))[1],
                    ),
                )
                for name, agent, error in zip(names, agents, errors.tolist(), strict=True)
            ]
        share = ceil(len(agents) / (rows * width))
        cells = [self._cell(agents[at : at + share], errors[at : at + share]) for at in range(0, len(agents), share)]
        gap = " " if 2 * len(cells) <= rows * (width - 1) and len(cells) <= 200 else ""
        across = width // (1 + len(gap))
        title = "agents" if share == 1 else f"worst of {share}"
        return [
            Text(
                f"{title}: 0-9 {'right' if away == 'error' else 'agreed'} digits, w waited for, ! restarting, - "
                "absent, x gone",
                "dim",
            )
        ] + [Text(gap).join(cells[at : at + across]) for at in range(0, len(cells), across)]

    @staticmethod
    def _cell(agents: list[Activity], errors: Array) -> Text:
        doings = {agent.doing for agent in agents}
        for doing in (doing for doing in _MARKS if doing in doings):
            return Text(*_MARKS[doing])
        if isnan(worst := float(np.fmax.reduce(errors))):
            return Text(".", "dim")
        return Text(str(_digits(worst)), _COLOURS[_digits(worst)])
