"""The user's own costs, on a networkx graph."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nrc.api.constraints import Gathered
from nrc.api.runs import EngineName, Folder, MethodLike, job_on, overrides, start
from nrc.runfolder.result import Result
from nrc_agent.arrays import Array
from nrc_agent.errors import InputError, quoted
from nrc_scenarios.holdings import CALLABLES, Holdings
from nrc_scenarios.networks import in_order, node_names, topology_of
from nrc_scenarios.pickling import pickled
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario, with_holdings
from nrc_scenarios.shares import numbered


def minimize(
    costs: Sequence[Callable[..., Any]] | Mapping[Any, Callable[..., Any]],
    graph: Any,
    x0: Any = None,
    *,
    l1: float | None = None,
    bounds: Any = None,
    constraints: Any = None,
    method: MethodLike | None = None,
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Mapping[str, Any] | None = None,
    engine: EngineName = "processes",
    **parameters: Any,
) -> Result:
    """Minimise the sum of `costs`, with an agent at each node of `graph`.

    Args:
        costs: In the order of `graph.nodes`, or in a dict by node. Each returns (value, gradient, hessian) at x,
            and goes to its own agent's process alone.
        graph: A networkx graph.
        x0: Where all agents start. It also gives the size of x.
        l1: Each agent adds l1 |x|₁ to its cost.
        bounds: scipy.optimize.Bounds, or a (lower, upper) pair for each entry. A dict by node makes them private.
        constraints: SciPy's LinearConstraint and convex NonlinearConstraint: a list that all agents know, or a dict of
            lists by node, each of which only that node's agent is told.
        method: A method's name, or a Method class or instance, in place of the default.
        out, rounds, tolerance, set, engine: As for `run`.
        **parameters: The method's keys.

    >>> import networkx, nrc
    >>> costs = [lambda x, a=a: ((x[0] - a) ** 2, 2 * (x - a), 2) for a in (1, 2, 6)]
    >>> nrc.minimize(costs, networkx.path_graph(3), x0=0).x.round(6)
    array([3.])
    """
    names = node_names(graph)
    first = starting_point(x0)
    gathered = Gathered(bounds, constraints, names, first)
    scenario = Scenario(
        name="minimize",
        topology=topology_of(graph),
        cost={"kind": "python", "function": CALLABLES, "l1": l1},
        constraints=gathered.table,
        algorithm={"name": method, "x0": first, **parameters},
    ).set(overrides(set, rounds, tolerance))
    with job_on(engine) as job:
        holdings = _holdings(in_order(costs, graph, "cost"), list(names.values()), len(first))
        holdings.nonlinear = gathered.nonlinear
        return start(job, make_plan(with_holdings(scenario, holdings)), out)


def starting_point(x0: Any) -> Array:
    try:
        first = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        first = np.zeros(0)
    if x0 is None or first.ndim != 1 or not first.size:
        raise InputError("x0 must be a number or a vector, and gives the size of x. Pass it, as in x0=np.zeros(3).")
    return first


def _holdings(costs: Sequence[Callable[..., Any]], names: Sequence[str], n: int) -> Holdings:
    titles = [f"the cost of agent {quoted(name)}" for name in names]
    for title, cost in zip(titles, costs, strict=True):
        if not callable(cost):
            raise InputError(f"{title} is a {type(cost).__name__}. Pass a function of x.")
    return Holdings([pickled(cost, title) for title, cost in zip(titles, costs, strict=True)], numbered(n))
