"""The user's own costs, on a networkx graph."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nrc.api.runs import EngineName, Folder, MethodLike, job_on, overrides, start
from nrc.common.wording import in_pythons_words
from nrc.results.result import Result
from nrc_agent.common.keys import Overrides
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario


@in_pythons_words
def minimize(
    costs: Sequence[Callable[..., Any]] | Mapping[Any, Callable[..., Any]],
    graph: Any,
    x0: Any = None,
    *,
    uses: Any = None,
    l1: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    method: MethodLike | None = None,
    reference: bool = False,
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Overrides | None = None,
    engine: EngineName = "processes",
    **parameters: Any,
) -> Result:
    """Minimise the sum of `costs`, with an agent at each node of `graph`.

    Args:
        costs: In the order of `graph.nodes`, or in a dict by node. Each returns (value, gradient, hessian) at x,
            or only the first one or two, and goes to its own agent's process alone.
        graph: A networkx graph.
        x0: Where all agents start, or a dict of starts by node. It also gives the size of x.
        uses: For each node, the entries of x that its cost takes, as in {0: [0, 1], 1: [2, 1]}. The cost is then
            called with those alone, in that order, and so are the node's own constraints. An entry travels only among
            the agents that use it, and those between them.
        l1: Each agent adds l1 |x|₁ to its cost. It may have a weight for each entry.
        bounds: scipy.optimize.Bounds, or a (lower, upper) pair for each entry. A dict by node makes them private.
        constraints: SciPy's LinearConstraint, convex NonlinearConstraint, or dicts with "type" and "fun": a list that
            all agents know, or a dict of lists by node, each of which only that node's agent is told.
        method: In place of the default: a name with any keys, as in "nrc epsilon=0.3", or a Method class or instance.
        reference: Also solve centrally, in this process, so that the history has the error in each round.
        out, rounds, tolerance, set, engine: As for `run`.
        **parameters: The method's keys.

    >>> import networkx, nrc
    >>> costs = [lambda x, a=a: ((x[0] - a) ** 2, 2 * (x - a), 2) for a in (1, 2, 6)]
    >>> nrc.minimize(costs, networkx.path_graph(3), x0=0).x.round(6)
    array([3.])
    """
    scenario = Scenario.from_costs(
        costs, graph, x0, uses=uses, l1=l1, bounds=bounds, constraints=constraints, method=method, **parameters
    ).set(overrides(set, rounds, tolerance))
    with job_on(engine) as job:
        job.solves_centrally = reference
        return start(job, make_plan(scenario), out)
