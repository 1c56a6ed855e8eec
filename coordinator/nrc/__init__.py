"""Newton-Raphson Consensus with a process for each agent. docs/reference/python.md names the public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nrc.api.describe import describe
    from nrc.api.fit import fit
    from nrc.api.minimize import minimize
    from nrc.api.runs import resume, run
    from nrc.api.solve import solve
    from nrc.api.survival import survival
    from nrc.comparisons.compare import compare, sweep
    from nrc.comparisons.comparison import Comparison
    from nrc.comparisons.trial import Trial
    from nrc.programs.join import join
    from nrc.programs.launch import launch
    from nrc.programs.outcome import CallResult
    from nrc.programs.participant import Participant
    from nrc.results.history import History
    from nrc.results.result import Result, RunFailed, load
    from nrc.sites.study import Study
    from nrc_agent.common.errors import InputError
    from nrc_agent.costs.base import Cost
    from nrc_agent.cvxpy.local import Local
    from nrc_agent.methods.base import Method, Needs, State, Takes
    from nrc_agent.methods.node import Node
    from nrc_agent.spec import GraphFacts
    from nrc_scenarios.scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "CallResult", "Comparison", "Cost", "GraphFacts", "History", "InputError", "Local", "Method", "Needs", "Node",
    "Participant", "Result", "RunFailed", "Scenario", "State", "Study", "Takes", "Trial",
    "compare", "describe", "fit", "join", "launch", "load", "minimize", "resume", "run", "solve", "survival",
    "sweep",
]  # fmt: skip

# Imported on first use, so that the command line starts quickly and an agent with a user's method stays light.
_HOMES = {
    "nrc.sites.study": ("Study",),
    "nrc.api.describe": ("describe",),
    "nrc.api.fit": ("fit",),
    "nrc.api.minimize": ("minimize",),
    "nrc.api.runs": ("resume", "run"),
    "nrc.api.solve": ("solve",),
    "nrc.api.survival": ("survival",),
    "nrc.programs.join": ("join",),
    "nrc.programs.launch": ("launch",),
    "nrc.programs.outcome": ("CallResult",),
    "nrc.programs.participant": ("Participant",),
    "nrc.results.history": ("History",),
    "nrc.results.result": ("Result", "RunFailed", "load"),
    "nrc.comparisons.compare": ("compare", "sweep"),
    "nrc.comparisons.comparison": ("Comparison",),
    "nrc.comparisons.trial": ("Trial",),
    "nrc_agent.costs.base": ("Cost",),
    "nrc_agent.cvxpy.local": ("Local",),
    "nrc_agent.common.errors": ("InputError",),
    "nrc_agent.methods.base": ("Method", "Needs", "State", "Takes"),
    "nrc_agent.methods.node": ("Node",),
    "nrc_agent.spec": ("GraphFacts",),
    "nrc_scenarios.scenario": ("Scenario",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    if name == "testing":
        return import_module("nrc.testing")
    raise AttributeError(f"module 'nrc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "testing"]
