"""The task that gives a model's standard errors: the roots of the diagonal of the inverse Hessian at x*."""

from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task


def standard_errors(problem: Problem, result: NewtonResult) -> Task[list[float]]:
    """For a dispersion of 1. There are none where the Hessian is singular."""
    yield from ()
    return result.model.entry_bounds.tolist() if result.model else []
