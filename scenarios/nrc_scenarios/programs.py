"""A scenario with no [cost], for agents inside users' own programs."""

from dataclasses import dataclass

from nrc_agent.common.errors import InputError
from nrc_agent.costs.share import Numbers
from nrc_agent.methods import make_method
from nrc_agent.methods.choice import METHOD_FOR_CHANGES, USUAL_METHOD
from nrc_agent.spec import ProgramSpec
from nrc_scenarios.dynamics import links_of
from nrc_scenarios.holdings import CALLABLES, Holdings
from nrc_scenarios.method_choice import method_choice
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import Settings

_NO_EFFECT = {"run": ("log_every", "log_state", "deadline", "restarts", "checkpoint_every"), "algorithm": ("x0",)}


@dataclass
class ProgramPlan:
    specs: list[ProgramSpec]
    transport: str | None
    warnings: list[str]

    @property
    def names(self) -> list[str]:
        return self.specs[0].names


def is_for_programs(scenario: Scenario) -> bool:
    return "cost" not in scenario.tables


def plan_programs(scenario: Scenario) -> ProgramPlan:
    """Each call brings its own cost and method, so the graph is planned for both kinds of method that there are."""
    with_cost = scenario.set({"cost": {"kind": "python", "function": CALLABLES}})
    try:
        settings = with_cost.settings()
        _check(scenario, settings)
        make_method(method_choice(with_cost, settings, is_conic=False))
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
    varying = _plan_for(METHOD_FOR_CHANGES, with_cost.set({"topology.weights": None}))
    if varying.graph.directed:
        raise InputError(
            f"{scenario.origin}: the graph is directed, but a program's agents must be able to ask each other again. "
            "Use an undirected one; me.exchange can still send to only some neighbours."
        )
    fixed = _plan_for(USUAL_METHOD, with_cost)
    algorithm = {key: value for key, value in scenario.tables.get("algorithm", {}).items() if key != "x0"}
    specs = [
        ProgramSpec(spec, other, fixed.graph.names, algorithm, settings.run.rounds, settings.run.tolerance)
        for spec, other in zip(fixed.specs, varying.specs, strict=True)
    ]
    idle = [
        f"{table}.{key} has no effect on a program"
        for table, keys in _NO_EFFECT.items()
        for key in keys
        if key in scenario.tables.get(table, ())
    ]
    return ProgramPlan(specs, settings.run.transport, [*fixed.warnings, *idle])


def _no_costs(agents: int) -> Holdings:
    return Holdings([Numbers({})] * agents, None)


def _plan_for(method: str, scenario: Scenario) -> Plan:
    """With no tolerance, its limit on rounds leaves out the task, which depends on the call."""
    return make_plan(
        scenario.set(
            {"algorithm": {"name": method}, "run.deadline": None, "run.log_state": None, "run.tolerance": 0.0}
        ),
        _no_costs,
    )


def _check(scenario: Scenario, settings: Settings) -> None:
    links = links_of(settings, directed=False)
    if settings.faults.crash:
        raise InputError("faults.crash cannot be used, because a program is not restarted after a crash. Remove it.")
    for table in ("cost", "constraints"):
        if table in scenario.tables:
            raise InputError(f"a program takes no [{table}]. Pass that to me.minimize.")
    if key := links.time_varying or links.comings or ("run.asynchronous" if links.asynchronous else ""):
        raise InputError(f"{key} cannot be used, because a program's agents all take part in every round. Remove it.")
    if links.down_for_rounds:
        raise InputError("faults.down_rounds would stop a program, which waits for every message. Use down_for.")
    if scenario.passed_method:
        raise InputError("algorithm.name is a class. Pass that to me.minimize, as its method.")
