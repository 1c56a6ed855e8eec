"""The options of `me.minimize` and `me.solve`, checked as a scenario's keys are."""

from typing import NamedTuple

from msgspec.structs import replace

from nrc.core.log.brief import Brief
from nrc_agent.common.errors import InputError
from nrc_agent.common.keys import Tables
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.family import Family
from nrc_agent.methods import make_method
from nrc_agent.methods.choice import most_variables_to_average
from nrc_agent.spec import MethodChoice, ProgramSpec
from nrc_scenarios.cost_settings import cost_settings
from nrc_scenarios.method_choice import method_choice
from nrc_scenarios.method_text import method_table
from nrc_scenarios.scenario import Scenario, plain
from nrc_scenarios.schema import Settings

_ONLY_FOR_WHOLE_RUNS = ("out", "set", "engine", "graph", "coupling", "x0")


class Options(NamedTuple):
    """As the caller has passed them."""

    method: object
    parameters: Tables
    rounds: int | None
    tolerance: float | None


class Request(NamedTuple):
    kind: str
    settings: Settings
    choice: MethodChoice
    family: Family

    @property
    def alike(self) -> dict[str, str]:
        """What must be the same at all agents, by the name that a message calls it."""
        run = self.settings.run
        parameters = (f"{key}={value}" for key, value in sorted(self.choice.parameters.items()))
        method = " ".join([self.choice.name, *parameters])
        return {
            "limit on rounds": str(run.rounds),
            "tolerance": str(run.tolerance),
            "method": method,  # after those two, because its default follows from them
            "l1": str(self.family.l1),
        }


class Requests:
    """A loop makes the same request again and again, so the last one is kept."""

    def __init__(self, spec: ProgramSpec) -> None:
        self._spec = spec
        self._last: tuple[object, Request] | None = None

    def of(self, kind: str, cost: Tables, options: Options) -> Request:
        algorithm = method_table(options.method, options.parameters)
        given = plain([kind, cost, algorithm, options.rounds, options.tolerance])
        if not self._last or self._last[0] != given:
            self._last = given, self._checked(kind, cost, algorithm, options.rounds, options.tolerance)
        return self._last[1]

    def _checked(
        self, kind: str, cost: Tables, algorithm: Tables, rounds: int | None, tolerance: float | None
    ) -> Request:
        spec = self._spec
        for key in (key for key in _ONLY_FOR_WHOLE_RUNS if key in algorithm):
            raise InputError(f"me.{kind} takes no {key}. Leave it out.")
        run = {
            "rounds": spec.rounds if rounds is None else rounds,
            "tolerance": spec.tolerance if tolerance is None else tolerance,
        }
        scenario = Scenario(name=kind, topology={}, cost=cost, algorithm=spec.algorithm, run=run)
        scenario = scenario.set({f"algorithm.{key}": value for key, value in algorithm.items() if value is not None})
        settings = scenario.settings()
        may_stop_early = settings.run.rounds is not None or settings.run.tolerance == 0
        choice = method_choice(
            scenario,
            settings,
            is_conic=kind == "solve",
            waits_for_answer=not may_stop_early,
            has_uses=cost.get("uses") is not None,
        )
        # A call that may be stopped early needs the estimates of `guarded`, whatever they cost.
        choice = replace(choice, tree_above=most_variables_to_average(has_keys_for_averaging=True))
        if choice.parameters.get("masked"):
            raise InputError("a program's sums have no masks. Leave out `masked`, or use a whole run.")
        make_method(choice)
        return Request(kind, settings, choice, cost_settings(settings.cost).family)


def brief_of(
    spec: ProgramSpec, request: Request, choice: MethodChoice, parameters: Tables, constraints: Constraints
) -> Brief:
    """As much of one as it takes to put an ending into words."""
    scenario: Tables = {"cost": {"kind": request.settings.cost.kind}, "algorithm": {"name": choice.name, **parameters}}
    if constraints.any_shared or constraints.any_private:
        scenario["constraints"] = {}
    return Brief(
        name=request.kind,
        scenario=scenario,
        fingerprint=spec.fixed.scenario,
        names=spec.names,
        links=[],
        directed=False,
        reliable=True,
        rho=spec.fixed.facts.rho,
        schema=None,
        options=spec.fixed.options,
        tolerance=request.settings.run.tolerance,
        suitable=choice.suitable,
    )
