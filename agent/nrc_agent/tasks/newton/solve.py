"""The Newton task."""

import dataclasses
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.tasks.context import Progress
from nrc_agent.tasks.newton.damped import DampedNewton
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.newton.proximal import ProximalNewton
from nrc_agent.tasks.newton.state import NewtonState
from nrc_agent.tasks.newton.working_set import WorkingSet, WorkingSetState
from nrc_agent.tasks.task import Start, Task, iterate

State = TypeVar("State", NewtonState, WorkingSetState)


class Algorithm(Protocol):
    """It is made anew for each iteration, so that nothing outlives one but its state."""

    def iteration(self) -> Task[NewtonResult | None]: ...


def starting_points(problem: Problem, start: Start) -> list[Array]:
    """Centred. For a table, the centred origin is a better guess than x = 0, and so it is always one of them."""
    from_user = problem.centring.from_user
    if start.is_near:
        return [from_user(start.points[0])]
    if not problem.has_table:
        return [from_user(x) for x in start.points]
    return [*(from_user(x) for x in start.points if x.any()), np.zeros_like(start.points[0])]


def newton(problem: Problem, starts: list[Array], show: Callable[[Progress], None]) -> Task[NewtonResult]:
    """From the best of the centred `starts`. `show` is handed an object whose estimate and error stay up to date."""
    state = NewtonState(np.array(starts), problem.centring.to_user(starts[0]))
    if not problem.region:
        return _run(DampedNewton, problem, state, show)
    if problem.cost.full_hessian:
        return _run(ProximalNewton, problem, state, show)
    return _run(WorkingSet, problem, WorkingSetState(state), show)


def _run(
    algorithm: Callable[[Problem, State], Algorithm], problem: Problem, first: State, show: Callable[[Progress], None]
) -> Task[NewtonResult]:
    def iteration(state: State) -> Task[NewtonResult | None]:
        show(state)
        result = yield from algorithm(problem, state).iteration()
        return result and dataclasses.replace(result, evaluation=state.evaluation)

    return iterate(iteration, first)
