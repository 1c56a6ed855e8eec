"""The task that gives a model's standard errors: the roots of the diagonal of the inverse Hessian at x*."""

from nrc_agent.tasks.newton.model import model_at
from nrc_agent.tasks.newton.problem import NewtonResult, Problem
from nrc_agent.tasks.task import Task

# After a step with this contraction, the Hessian is that of x* to about its square, and so needs no further pass.
_SETTLED = 1e-4


def standard_errors(problem: Problem, result: NewtonResult) -> Task[list[float]]:
    """For a dispersion of 1. There are none where the Hessian is singular."""
    model = result.model
    if model and result.contraction > _SETTLED:
        at_optimum = yield from problem.cost.evaluate(model.newton_point)
        model = yield from model_at(at_optimum, problem.centring, forcing=0.0)
    return model.entry_bounds.tolist() if model else []
