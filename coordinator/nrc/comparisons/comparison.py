"""The outcome of a comparison or a sweep."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nrc.common.text import WIDTH, aligned, counted, html_table, show_bytes
from nrc.comparisons.trial import Trial
from nrc_scenarios.plan import Plan


@dataclass(repr=False)
class Comparison:
    """What `compare` and `sweep` return. It prints as a table, and `trials` has its rows.

    >>> import nrc
    >>> print(nrc.compare("exponential", ["guarded", "nrc"], rounds=100))  # doctest: +ELLIPSIS
    method           status       rounds    bytes  seconds  last MSE
    guarded          reached          44  ...
    """

    title: str
    trials: list[Trial]
    target: float
    plan: Plan
    clock: str  # what the seconds measure
    key: str | None = None  # of a sweep
    values: Sequence[Any] = ()
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def by_method(self) -> dict[str, list[Trial]]:
        """The trials of a sweep."""
        names = dict.fromkeys(trial.method for trial in self.trials)
        return {name: [trial for trial in self.trials if trial.method == name] for name in names}

    @property
    def is_monte_carlo(self) -> bool:
        return self.key == "seed" and len(self.values) > 1

    @property
    def label_columns(self) -> list[str]:
        return ["method", self.key] if self.key and len(self.by_method) > 1 else [self.key or "method"]

    def labels_of(self, trial: Trial) -> list[str]:
        return (
            [trial.method, trial.label.removeprefix(f"{trial.method}, ")]
            if len(self.label_columns) > 1
            else [trial.label]
        )

    def table(self) -> list[list[Any]]:
        """A header, then a row for each trial."""
        header = [*self.label_columns, "status", "rounds", "bytes", "seconds", "last_relative_mse", "last_round"]
        rows = (
            [*self.labels_of(t), t.status, t.rounds, t.bytes, t.seconds, t.relative_mse, len(t.errors)]
            for t in self.trials
        )
        return [header, *rows]

    def to_frame(self, curves: bool = False) -> Any:
        """A pandas DataFrame with a row for each trial. With `curves` it has one for each round of each."""
        import pandas

        header, *rows = self.curves() if curves else self.table()
        frame = pandas.DataFrame(rows, columns=header)
        if self.key:
            lengths = [len(trial.errors) if curves else 1 for trial in self.trials]
            frame[self.key] = [
                trial.value for trial, length in zip(self.trials, lengths, strict=True) for _ in range(length)
            ]
        return frame

    def curves(self) -> list[list[Any]]:
        """A header, then a row for each round of each trial."""
        rows: list[list[Any]] = [[*self.label_columns, "round", "relative_mse", "bytes", "seconds"]]
        for trial in self.trials:
            labels = self.labels_of(trial)
            points = np.array([trial.errors, trial.sent, trial.elapsed]).T.tolist()
            rows += (
                [*labels, round_, error, int(sent), seconds] for round_, (error, sent, seconds) in enumerate(points, 1)
            )
        return rows

    @property
    def legend(self) -> str:
        medians = ", as medians over the seeds" if self.is_monte_carlo else ""
        return f"Rounds, bytes and seconds to a relative MSE of {self.target:g}{medians}. Seconds are {self.clock}."

    def shown(self) -> list[list[str]]:
        """The table for people."""
        if self.is_monte_carlo:
            return [
                ["method", "reached", "rounds", "least", "most", "bytes", "seconds"],
                *map(_summary, self.by_method.items()),
            ]
        rows = [[*self.label_columns, "status", "rounds", "bytes", "seconds", "last MSE"]]
        for trial in self.trials:
            spent = (
                [f"{trial.rounds:,}", show_bytes(trial.bytes or 0), f"{trial.seconds:.3f}"]
                if trial.rounds
                else ["-"] * 3
            )
            rows.append([*self.labels_of(trial), trial.status, *spent, f"{trial.relative_mse:.1e}"])
        return rows

    def __str__(self) -> str:
        table = aligned(self.shown(), left=len(self.label_columns) + 1, most=WIDTH)
        return "\n".join([*table, textwrap.fill(self.legend, WIDTH, break_on_hyphens=False)])

    def __repr__(self) -> str:
        reached = sum(trial.status == "reached" for trial in self.trials)
        return f"Comparison({self.title!r}, {counted(len(self.trials), 'trial')}, {reached:,} reached {self.target:g})"

    def _repr_html_(self) -> str:
        return html_table(self.shown(), self.legend)


def _summary(group: tuple[str, list[Trial]]) -> list[str]:
    """A trial that did not reach the accuracy counts as the slowest."""
    method, trials = group
    spent = np.array(
        [[one.rounds, one.bytes, one.seconds] if one.rounds else [np.inf] * 3 for one in trials], dtype=float
    )
    rounds, sent, seconds = np.median(spent, axis=0)
    counts = [f"{value:,.0f}" if value < np.inf else "-" for value in (rounds, spent[:, 0].min(), spent[:, 0].max())]
    others = [show_bytes(sent), f"{seconds:.3f}"] if rounds < np.inf else ["-"] * 2
    return [method, f"{np.isfinite(spent[:, 0]).sum()} of {len(trials)}", *counts, *others]
