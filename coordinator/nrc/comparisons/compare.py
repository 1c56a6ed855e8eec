"""Several methods, or several values of one key, on one problem."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from nrc.api.notices import warn
from nrc.api.runs import Folder, MethodLike, Source, run
from nrc.common.wording import in_pythons_words, worded
from nrc.comparisons import tuning
from nrc.comparisons.comparison import Comparison
from nrc.comparisons.notices import common_notices
from nrc.comparisons.trial import Goal, Trial, run_trial
from nrc.core.log.folders import make_folder
from nrc.simulation.engine import build_costs
from nrc.simulation.workers import Progress, spread
from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.methods import METHODS, method_class
from nrc_agent.methods.base import Method
from nrc_agent.methods.suitability import may_hold_parts
from nrc_agent.spec import MethodChoice
from nrc_scenarios.cost_settings import is_private
from nrc_scenarios.graphs import build_graph
from nrc_scenarios.method_text import parse_method
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario

STUDY_FILES = ("report.html", "results.csv", "run.json")
_COMPUTING = "all agents' arithmetic on one core, with no messages"


def save(comparison: Comparison, out: Path | None, log_rounds: bool = False) -> Path:
    """Write results.csv, curves.csv, the plots and report.html."""
    from nrc.comparisons.report import write_comparison

    comparison.folder = make_folder(out, comparison.title, STUDY_FILES)
    write_comparison(comparison, comparison.folder, log_rounds)
    return comparison.folder


def _prepare(source: Source, rounds: int | None, target: float, pool_data: bool) -> Scenario:
    scenario = Scenario.load(source).set(
        {"run.tolerance": 0.0} | ({"run.rounds": rounds} if rounds is not None else {})
    )
    if not 0 < target < 1:
        raise InputError(f"the target is {target}, but a relative MSE to reach lies between 0 and 1. Try 1e-12.")
    cost = scenario.tables.get("cost")
    if isinstance(cost, dict) and is_private(cost.get("data")) and not pool_data:
        raise InputError(
            f"{scenario.origin}: a comparison opens every agent's file in one process, and these are private. "
            "Pass --pool-data if that is acceptable."
        )
    return scenario


def _goal(target: float, optimum: Any) -> Goal:
    if optimum is None:
        return Goal(target)
    try:
        x = np.atleast_1d(np.array(optimum, dtype=float))
    except (TypeError, ValueError):
        x = np.array([np.nan])
    if not np.isfinite(x).all():
        raise InputError("optimum is not a vector of finite numbers. Pass the minimiser x, or leave it out.")
    return Goal(target, x)


@dataclass(frozen=True)
class _Entrant:
    """A method in a comparison, and the keys that are set for it."""

    method: MethodLike
    keys: Tables

    @classmethod
    def parse(cls, given: MethodLike) -> Self:
        """From "nrc epsilon=0.5", a class, or an instance, whose keys are then all fixed."""
        if isinstance(given, Method):
            return cls(type(given), {key: value for key, value in vars(given).items() if value is not None})
        if not isinstance(given, str):
            return cls(given, {})
        return cls(*parse_method(given))

    def kind(self, scenario: Scenario) -> type[Method]:
        if isinstance(self.method, str):
            return method_class(MethodChoice(self.method, str(scenario.folder), {}))
        return self.method if isinstance(self.method, type) else type(self.method)

    def variant(self, scenario: Scenario) -> Scenario:
        own = scenario.tables.get("algorithm", {})
        kept = own if own.get("name") == self.method else {key: own[key] for key in ("x0", "x0_spread") if key in own}
        return scenario.set({"algorithm": {**kept, "name": self.method, **self.keys}})

    def label(self, scenario: Scenario, values: Tables) -> str:
        name = self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "")
        shown = dict.fromkeys([*self.kind(scenario).grid, *self.keys])
        return " ".join([name, *(f"{key}={values[key]}" for key in shown if key in values)])


def _entrants(methods: Sequence[MethodLike] | MethodLike | None) -> list[_Entrant]:
    named = [methods] if isinstance(methods, str | type | Method) else list(methods or ())
    return [_Entrant.parse(method) for method in named]


def _trials(
    scenario: Scenario, entrants: Sequence[_Entrant], goal: Goal, tuned: bool, progress: Progress | None
) -> list[Trial]:
    tasks = []
    efforts = []
    for entrant in entrants:
        kind = entrant.kind(scenario)
        grids = {key: values for key, values in kind.grid.items() if tuned and key not in entrant.keys}
        tasks.append(partial(tuning.tune, entrant.variant(scenario), grids, goal))
        efforts.append(kind.full_hessian * sum(map(len, grids.values())))
    longest_first = sorted(range(len(tasks)), key=lambda at: -efforts[at])  # so that the cores finish together
    done = dict(zip(longest_first, spread([tasks[at] for at in longest_first], progress), strict=True))
    trials = [done[at] for at in range(len(tasks))]
    for trial, entrant in zip(trials, entrants, strict=True):
        trial.label = entrant.label(scenario, trial.scenario["algorithm"])
    return trials


def _finish(comparison: Comparison, processes: bool, pool_data: bool, out: Folder) -> Comparison:
    table = comparison.plan.cost.table
    found = common_notices(comparison.trials, with_idle_faults=not processes)
    if pool_data and not (table and table.private):
        found.append("--pool-data has no effect, because no file is private")
    key = comparison.key or ""
    if key.startswith("run.") and key not in ("run.rounds", "run.tolerance") and not processes:
        found.append(f"{key} has no effect in one process")
    comparison.warnings = list(dict.fromkeys(map(worded, found)))
    for text in comparison.warnings:
        warn(text)
    if len({trial.stacked for trial in comparison.trials}) > 1:
        quick = dict.fromkeys(one.scenario["algorithm"]["name"] for one in comparison.trials if one.stacked)
        comparison.clock += f". For {listing(list(quick), len(quick))}, all agents step at once, which is far quicker"
    if any(
        "bandwidth" in one
        for trial in comparison.trials
        for one in (trial.scenario["faults"], *trial.scenario["faults"].get("link", ()))
    ):
        comparison.clock += ". To that is added the time of each round's slowest message, at its link's bandwidth"
    if processes:
        comparison.clock = "the rounds of a real run, with a process for each agent"
        for trial in comparison.trials:
            if trial.rounds:
                with warnings.catch_warnings(action="ignore"):  # The trial's notices have been given.
                    trial.seconds = run(trial.source, rounds=trial.rounds).seconds["rounds"]
                trial.elapsed = np.full(len(trial.errors), trial.seconds / trial.rounds).cumsum()
            else:
                trial.elapsed = trial.elapsed * np.nan
    if out is not None:
        save(comparison, Path(out))
    return comparison


def _with_a_suitable_method(scenario: Scenario) -> Scenario:
    """The default method needs links that work both ways."""
    try:
        settings = scenario.settings()
        is_directed = build_graph(scenario, settings.topology, settings.seed, []).directed
    except InputError:  # the plan says so, and names the file
        return scenario
    is_named = "name" in settings.algorithm.model_fields_set
    return scenario.set({"algorithm.name": "push-diging"}) if is_directed and not is_named else scenario


def _usable(plan: Plan) -> list[str]:
    """The methods that suit the scenario, without those that would only repeat another there."""
    family = plan.cost.family
    schema = plan.schema or (build_costs(plan)[1] if family.is_conic else None)
    n = len(schema.variables) if schema else 0
    has_shared_variables = bool(schema and schema.border and schema.border.shared)
    has_coupling = bool(schema and schema.border and schema.border.coupling)
    constraints = plan.specs[0].constraints
    is_wanted = {
        "guarded": not family.is_conic,
        "tree": not family.is_conic,
        "interior-point": family.is_conic,
        "pg-extra": constraints.exist,
        "admm": not family.is_conic or (has_shared_variables and not has_coupling),
        "push-diging": plan.graph.directed,
        "dual-subgradient": not has_shared_variables,
        "tracking-admm": not has_shared_variables,
    }
    suitable = plan.specs[0].method.suitable
    fitting = [
        name
        for name in suitable
        if n <= METHODS[name].takes.variables or may_hold_parts(METHODS[name](), plan.specs[0])
    ]
    return [name for name in fitting if is_wanted.get(name, True)]


@in_pythons_words
def compare(
    scenario: Source = "spambase",
    methods: Sequence[MethodLike] | MethodLike | None = None,
    *,
    tune: bool = False,
    rounds: int | None = None,
    target: float = 1e-12,
    optimum: Any = None,
    processes: bool = False,
    pool_data: bool = False,
    out: Folder = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run several methods on one problem, and count what each takes to reach an accuracy.

    Args:
        scenario: As for `run`.
        methods: Such as "guarded", "nrc epsilon=0.5", or a Method class or instance. By default, all that suit.
        tune: Give each method the best value on its grid, for each key that is not set.
        rounds: The most rounds for each.
        target: The relative mean squared error to reach.
        optimum: Your own minimiser, against which the error is measured. By default one is found centrally.
        processes: Take the seconds from real runs, rather than from the arithmetic alone.
        pool_data: Allow private files to be opened in one process.
        out: A new folder for the table, the plots and the report.
        progress: Called with the number of trials done, and their total.

    >>> import nrc
    >>> [trial.status for trial in nrc.compare("exponential", ["guarded", "nids step=1e-9"], rounds=100).trials]
    ['reached', 'round-limit']
    """
    loaded = _prepare(scenario, rounds, target, pool_data)
    entrants = _entrants(methods)
    plan = make_plan(entrants[0].variant(loaded) if entrants else _with_a_suitable_method(loaded))
    if not entrants:
        usable = _usable(plan)
        own = loaded.passed_method or plan.specs[0].method.name
        entrants = [_Entrant(method, {}) for method in (usable if own in usable else [*usable, own])]
    trials = _trials(loaded, entrants, _goal(target, optimum), tune, progress)
    return _finish(Comparison(f"{loaded.name} compared", trials, target, plan, _COMPUTING), processes, pool_data, out)


@in_pythons_words
def sweep(
    scenario: Source,
    key: str,
    values: Sequence[Any],
    *,
    method: Sequence[MethodLike] | MethodLike | None = None,
    rounds: int | None = None,
    target: float = 1e-12,
    optimum: Any = None,
    processes: bool = False,
    pool_data: bool = False,
    out: Folder = None,
    progress: Progress | None = None,
) -> Comparison:
    """As `compare`, for several values of one key.

    Args:
        scenario, rounds, target, optimum, processes, pool_data, out, progress: As for `compare`.
        key: As "table.key". Sweeping "seed" gives a Monte Carlo study.
        values: One trial for each, with each method.
        method: A method's name, or a Method class or instance, in place of the scenario's. Or a list of them.

    >>> import nrc
    >>> [trial.label for trial in nrc.sweep("exponential", "topology.agents", [3, 6]).trials]
    ['3', '6']
    """
    loaded = _prepare(scenario, rounds, target, pool_data)
    entrants = _entrants(method)
    if not len(values):
        raise InputError(f"there are no values for {quoted(key)}. Give some, as in 0.1,0.5,1.")
    bases = [entrant.variant(loaded) for entrant in entrants] or [loaded]
    if len(bases) > 1 and key == "algorithm.name":
        raise InputError("the methods are given twice, as the key and as a list. Use `compare`, or sweep another key.")
    plan = make_plan(bases[0].set({key: values[0]}))
    names = [entrant.label(loaded, entrant.keys) for entrant in entrants] or [plan.specs[0].method.name]
    points = [(name, base, value) for name, base in zip(names, bases, strict=True) for value in values]
    goal = _goal(target, optimum)
    trials = spread([partial(run_trial, "", base.set({key: value}), goal) for _, base, value in points], progress)
    for trial, (name, _, value) in zip(trials, points, strict=True):
        trial.method = name
        trial.value = value
        trial.label = (f"{name}, " if len(bases) > 1 else "") + getattr(value, "__name__", str(value))
    comparison = Comparison(f"{loaded.name} by {key}", trials, target, plan, _COMPUTING, key, values)
    return _finish(comparison, processes, pool_data, out)
