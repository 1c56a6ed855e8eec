"""Which solver a run needs."""

from nrc_agent.rounds.asynchronous import AsynchronousSolver
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.time_varying import TimeVaryingSolver
from nrc_agent.spec import Spec


def solver_class(spec: Spec) -> type[Solver]:
    if spec.is_asynchronous:
        return AsynchronousSolver
    return TimeVaryingSolver if spec.dynamics else Solver
