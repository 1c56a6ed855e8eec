"""One run of a study, watched by an observer who knows x*."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nrc.comparisons.errors import TIE, CostError, Error, EstimateError, HeldError, StackedError
from nrc.jobs.advice import impairments
from nrc.simulation.engine import Engine, Step, build_costs, check_in_step, held_by, idle_faults
from nrc.simulation.reference import central_costs, reference_of
from nrc.simulation.stacked import StackedEngine
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError
from nrc_agent.common.keys import Tables
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario

_SAFELY_BELOW = 0.01  # a trial goes on this far below the accuracy, so that a passing dip does not count


@dataclass
class Trial:
    """One run of a comparison or a sweep.

    Attributes:
        label: Its method and parameters, or its value of a sweep's key.
        status: "reached", "round-limit", "diverged" or "failed".
        rounds, bytes, seconds: What it took to reach the accuracy for good, or None.
        errors, relative_mse: The relative MSE after each round, and after the last.
        warnings: The notices of this trial alone, and those of the whole comparison.

    >>> import nrc
    >>> nrc.compare("exponential", "nrc epsilon=0.3", rounds=5).trials[0].errors.shape
    (5,)
    """

    label: str
    scenario: Tables = field(repr=False)  # resolved
    source: Scenario = field(repr=False)
    status: str = "round-limit"
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    idle_faults: list[str] = field(default_factory=list)  # a warning, unless real runs give the seconds
    rounds: int | None = None
    bytes: int | None = None
    seconds: float | None = None
    variables: list[str] = field(default_factory=list, repr=False)
    intercepts: list[int] = field(default_factory=list, repr=False)
    x: Array = field(default_factory=lambda: np.zeros(0), repr=False)  # the agents' mean, at the end
    method: str = ""  # in a sweep of several, with `value` for its key
    value: Any = None
    stacked: bool = field(default=False, repr=False)  # each step was taken for all agents at once
    errors: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    sent: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    elapsed: Array = field(default_factory=lambda: np.zeros(0), repr=False)

    @property
    def relative_mse(self) -> float:
        return float(self.errors[-1]) if len(self.errors) else np.nan

    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        ended_well = self.status in ("reached", "round-limit") and np.isfinite(self.relative_mse)
        return self.rounds or np.inf, self.relative_mse if ended_well else np.inf


class Goal(NamedTuple):
    """What a trial has to reach."""

    accuracy: float  # It is a relative MSE. With 0, a trial runs all rounds.
    optimum: Array | None = None  # This is the user's own x*. Without it, one is found centrally.


class Arena:
    """A scenario's problem and its x*, on which its method can be tried with any parameters."""

    def __init__(self, scenario: Scenario, goal: Goal) -> None:
        self.scenario = scenario
        self.accuracy = goal.accuracy
        self.plan = make_plan(scenario)
        check_in_step(self.plan)
        self.costs, self.schema = build_costs(self.plan)
        self.held = held_by(self.costs, len(self.schema.variables))
        self.warnings = [*self.plan.warnings, *self.schema.warnings]
        self.error = self._against_reference() if goal.optimum is None else self._against(goal.optimum)

    def _against(self, optimum: Array) -> Error:
        n = len(self.schema.variables)
        if self.schema.border:
            raise InputError(
                "optimum is one vector x, but here the agents have variables of their own too. Leave it out."
            )
        if optimum.shape != (n,):
            raise InputError(f"optimum has the shape {optimum.shape}, but x has {n} entries. Pass a vector of {n}.")
        return HeldError(optimum, self.held) if self.held else EstimateError(optimum)

    def _against_reference(self) -> Error:
        scenario = self.scenario
        plan = self.plan
        central = central_costs(plan) or [self.costs[spec.index] for spec in plan.final_specs]
        reference = reference_of(plan, central, self.schema)
        if reference is None or reference.solution.x is None:
            raise InputError(f"{scenario.origin}: no minimiser was found to compare against. `nrc run` says why.")
        if not reference.solution.is_tie:
            return StackedError(reference) if self.schema.border else self._against(reference.solution.x)
        if not self.schema.border:
            raise InputError(
                f"{scenario.origin}: the minimiser is not unique, so there is none to compare against. "
                "Set cost.gamma above 0."
            )
        self.warnings.append(TIE)
        return CostError(reference, self.schema)


class Attempt:
    """A trial in progress."""

    def __init__(self, arena: Arena, changes: Tables) -> None:
        plan = arena.plan
        schema = arena.schema
        n = len(arena.schema.variables)
        method = replace(plan.method_for(n), **changes) if changes else plan.method_for(n)
        self._arena = arena
        self.changes = changes
        self.is_over = False
        self._failure = ""
        stacked = None if arena.held or arena.costs[0].is_conic else StackedEngine.of(plan, arena.costs, n, method)
        self._engine = stacked or Engine(plan, arena.costs, n, method, schema)
        self._stacked = isinstance(self._engine, StackedEngine)
        self.is_cheap = self._stacked and not method.full_hessian
        self._steps = self._engine.steps()
        self._last = Step(0, np.zeros((1, n)), 0, np.inf)
        self._rows: list[tuple[float, int, float]] = []

    @property
    def round(self) -> int:
        return len(self._rows)

    @property
    def errors(self) -> Array:
        return np.array([row[0] for row in self._rows])

    @property
    def has_arrived(self) -> bool:
        return bool(self._rows) and self._rows[-1][0] <= self._arena.accuracy

    def run(self, until: float = np.inf) -> None:
        arena = self._arena
        plan = self._arena.plan
        enough = 0.0 if plan.specs[0].tolerance else _SAFELY_BELOW * arena.accuracy
        calm_from = plan.schedule.last_change if plan.schedule else 0
        try:
            while not self.is_over and self.round < until:
                self._last = step = next(self._steps)
                error = arena.error.of(step, self._engine.solvers if isinstance(self._engine, Engine) else ())
                self._rows.append((error, step.bytes, self._engine.seconds + self._engine.link_seconds))
                self.is_over = error < enough and step.round >= calm_from
        except StopIteration:
            self.is_over = True
        except AgentError as error:
            self.is_over = True
            self._failure = str(error)

    def trial(self, label: str = "") -> Trial:
        arena = self._arena
        plan = self._arena.plan
        schema = self._arena.schema
        resolved = plan.resolved | {"algorithm": plan.resolved["algorithm"] | self.changes}
        trial = Trial(
            label, resolved, arena.scenario.set({f"algorithm.{key}": one for key, one in self.changes.items()})
        )
        trial.warnings = arena.warnings
        trial.idle_faults = idle_faults(plan, counts_link_time=True)
        if parts := {cost.differenced for cost in arena.costs if cost.differenced}:
            lowest = "gradient" if "gradient" in parts else "Hessian"
            trial.warnings = [*trial.warnings, f"finite differences stand in for the {lowest} of some costs"]
        trial.variables = schema.variables
        trial.intercepts = schema.intercept_places
        trial.stacked = self._stacked
        if self._failure:
            trial.status = "failed"
            trial.message = self._failure
            return trial
        last = self._last
        n = len(schema.variables)
        trial.x = arena.held.mean(last.estimates) if arena.held else last.estimates[last.present].reshape(-1, n).mean(0)
        trial.errors, trial.sent, trial.elapsed = np.array(self._rows).T
        if trial.relative_mse <= arena.accuracy:
            at = int(np.flatnonzero(~(trial.errors <= arena.accuracy)).max(initial=-1)) + 1
            trial.status = "reached"
            trial.rounds = at + 1
            trial.bytes, trial.seconds = int(trial.sent[at]), float(trial.elapsed[at])
        elif self._engine.ran_away or not trial.relative_mse < 100 * max(trial.errors[0], 1):
            trial.status = "diverged"
        if trial.status != "reached" and (impaired := impairments(plan.resolved)):
            trial.message = f"with {impaired}, a method that keeps its own iterates may never reach the target"
            trial.warnings = [*trial.warnings, trial.message]
        return trial


@contextmanager
def simulating() -> Iterator[None]:
    with threadpool_limits(1), np.errstate(all="ignore"):
        yield


def run_trial(label: str, scenario: Scenario, goal: Goal) -> Trial:
    with simulating():
        attempt = Attempt(Arena(scenario, goal), {})
        attempt.run()
        return attempt.trial(label)
