"""All that the root of a run computes."""

from nrc_agent.methods.base import Method, TaskMethod
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.extension import extension_of
from nrc_agent.tasks.stopping_rule import await_convergence
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.verify import verify


def main_task(method: Method, context: TaskContext, n: int) -> Task[Solution]:
    """The cost's extension prepares the run. The method's own task follows, and then its verification.

    A method that has no task gets the stopping rule, which has x* verified before it waits for the agents.
    """
    yield from extension_of(context.cost).prepare(context, n)
    if not isinstance(method, TaskMethod):
        return (yield from await_convergence(context, n))
    proposed = yield from method.task(context)
    if not context.tolerance:  # such a run claims nothing
        return proposed
    return (yield from verify(context, proposed, context.tolerance, each_entry=True))
