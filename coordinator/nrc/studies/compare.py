"""Several methods, or several values of one key, on one problem."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nrc.api import Folder, Source, run
from nrc.folders import make_folder
from nrc.studies.comparison import Comparison
from nrc.studies.pool import Progress, spread
from nrc.studies.trial import Trial, run_trial
from nrc_agent.errors import InputError, quoted
from nrc_agent.methods import METHODS, method_class
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario, parse_value

STUDY_FILES = ("report.html", "results.csv", "run.json")
_COMPUTING = "all agents' arithmetic on one core, with no messages"
_FINER = 6  # values tried between the best of a grid and its neighbours


def save(comparison: Comparison, out: Path | None) -> Path:
    """Write results.csv, curves.csv, the plots and report.html."""
    from nrc.reports.comparison import write_comparison

    comparison.folder = make_folder(out, comparison.title, STUDY_FILES)
    write_comparison(comparison, comparison.folder)
    return comparison.folder


def _prepare(source: Source, rounds: int | None, target: float, pool_data: bool) -> Scenario:
    scenario = Scenario.load(source).set(
        {"run.tolerance": 0.0} | ({"run.rounds": rounds} if rounds is not None else {})
    )
    if not 0 < target < 1:
        raise InputError(f"the target is {target}, but a relative MSE to reach lies between 0 and 1. Try 1e-12.")
    cost = scenario.tables.get("cost")
    if isinstance(cost, dict) and "{agent}" in str(cost.get("data")) and not pool_data:
        raise InputError(
            f"{scenario.origin}: a comparison opens every agent's file in one process, and these are private. "
            "Pass --pool-data if that is acceptable."
        )
    return scenario


def _parse_method(text: str) -> tuple[str, dict[str, Any]]:
    """From "nrc epsilon=0.5"."""
    words = text.split()
    name = " ".join(word for word in words if "=" not in word)
    return name, {key: parse_value(value) for key, _, value in (word.partition("=") for word in words if "=" in word)}


def _with_method(scenario: Scenario, name: str, parameters: Mapping[str, Any]) -> Scenario:
    own = scenario.tables.get("algorithm", {})
    kept = own if own.get("name", "guarded") == name else {key: own[key] for key in ("x0", "x0_spread") if key in own}
    return scenario.set({"algorithm": {**kept, "name": name, **parameters}})


def _trials(
    scenario: Scenario,
    choices: Sequence[tuple[str, Mapping[str, Any]]],
    target: float,
    progress: Progress | None,
    to_beat: Sequence[Trial] = (),
) -> list[Trial]:
    """A trial is cut short soon after the round at which its rival in `to_beat` reached the target."""
    variants = [_with_method(scenario, name, given) for name, given in choices]
    for at, rival in enumerate(to_beat):
        if rival.rounds:
            variants[at] = variants[at].set({"run.rounds": len(rival.errors)})
    trials = spread([partial(run_trial, "", variant, target) for variant in variants], progress)
    for trial, (name, given) in zip(trials, choices, strict=True):
        shown = [*method_class(name, str(scenario.folder)).grid, *given]
        values = trial.scenario["algorithm"]
        trial.label = " ".join([name, *(f"{key}={values[key]}" for key in dict.fromkeys(shown) if key in values)])
    return trials


def _tuned(
    scenario: Scenario, choices: list[tuple[str, dict[str, Any]]], target: float, progress: Progress | None
) -> list[Trial]:
    """Each method at the best point of its grid, and then of a finer one around that point."""
    best = _trials(scenario, choices, target, None)
    grids = {
        at: (key, list(values))
        for at, (name, given) in enumerate(choices)
        for key, values in method_class(name, str(scenario.folder)).grid.items()
        if key not in given
    }
    for _ in range(2):
        points = [(at, {key: value}) for at, (key, values) in grids.items() for value in values]
        candidates = [(choices[at][0], choices[at][1] | point) for at, point in points]
        tried = _trials(scenario, candidates, target, progress, [best[at] for at, _ in points])
        for (at, _point), trial in zip(points, tried, strict=True):
            best[at] = min(best[at], trial, key=Trial.rank)
        for at, (key, values) in grids.items():
            value = best[at].scenario["algorithm"][key]
            low = max((other for other in values if other < value), default=value)
            high = min((other for other in values if other > value), default=value)
            finer = np.geomspace(low, high, _FINER + 2)[1:-1] if low > 0 else ()
            grids[at] = (key, sorted({float(f"{other:.3g}") for other in finer} - {value}))
    return best


def _finish(comparison: Comparison, processes: bool, out: Folder) -> Comparison:
    if processes:
        comparison.clock = "the rounds of a real run, with a process for each agent"
        for trial in comparison.trials:
            if trial.rounds:
                trial.seconds = run(Scenario(**trial.scenario), rounds=trial.rounds).seconds["rounds"]
                trial.elapsed = np.full(len(trial.errors), trial.seconds / trial.rounds).cumsum()
            else:
                trial.elapsed = trial.elapsed * np.nan
    if out is not None:
        save(comparison, Path(out))
    return comparison


def compare(
    scenario: Source = "spambase",
    methods: Sequence[str] | None = None,
    *,
    tune: bool = False,
    rounds: int | None = None,
    target: float = 1e-12,
    processes: bool = False,
    pool_data: bool = False,
    out: Folder = None,
    progress: Progress | None = None,
) -> Comparison:
    """Rounds, bytes and seconds to the `target` relative MSE, for methods such as "guarded" or "nrc epsilon=0.5"."""
    loaded = _prepare(scenario, rounds, target, pool_data)
    plan = make_plan(loaded)
    if not methods:
        usable = [name for name, kind in METHODS.items() if kind.lossy or not plan.graph.directed]
        methods = list(dict.fromkeys([*usable, plan.settings.algorithm.name]))
    choices = [_parse_method(text) for text in ([methods] if isinstance(methods, str) else methods)]
    trials = (_tuned if tune else _trials)(loaded, choices, target, progress)
    return _finish(Comparison(f"{loaded.name} compared", trials, target, plan, _COMPUTING), processes, out)


def sweep(
    scenario: Source,
    key: str,
    values: Sequence[Any],
    *,
    rounds: int | None = None,
    target: float = 1e-12,
    processes: bool = False,
    pool_data: bool = False,
    out: Folder = None,
    progress: Progress | None = None,
) -> Comparison:
    """As `compare`, for values of one "table.key". Sweeping "seed" gives a Monte Carlo study."""
    loaded = _prepare(scenario, rounds, target, pool_data)
    if not len(values):
        raise InputError(f"there are no values for {quoted(key)}. Give some, as in 0.1,0.5,1.")
    variants = [loaded.set({key: value}) for value in values]
    plan = make_plan(variants[0])
    trials = spread(
        [partial(run_trial, str(value), one, target) for value, one in zip(values, variants, strict=True)], progress
    )
    return _finish(Comparison(f"{loaded.name} by {key}", trials, target, plan, _COMPUTING, key, values), processes, out)
