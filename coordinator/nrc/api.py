"""The Python API. It and the command line both hand their plans to a Job."""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nrc.cluster.brief import Brief
from nrc.cluster.launcher import Launcher
from nrc.result import Result, RunFailed
from nrc.running import CALLABLES, Job, Observer
from nrc_agent.errors import InputError, listing, printable, quoted
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.shares import Shares, numbered

Source = str | os.PathLike[str] | Scenario
Folder = str | os.PathLike[str] | None
EngineName = Literal["processes", "in-process"]


class _Warner(Observer):
    def planned(self, brief: Brief, warnings_: list[str], /) -> None:
        for text in warnings_:
            warnings.warn(text, stacklevel=6)


@contextmanager
def _job(engine: str, trace: int = 0) -> Iterator[Job]:
    if engine not in ("processes", "in-process"):
        raise InputError(f'there is no engine {quoted(engine)}. Use "processes" or "in-process".')
    started_at = time.monotonic()
    with Launcher() if engine == "processes" else nullcontext() as launcher:
        yield Job(launcher, _Warner(), started_at, trace)


def _handed_back(result: Result) -> Result:
    if result.status == "failed":
        raise RunFailed(result.message, result)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def _start(job: Job, plan: Plan, out: Folder) -> Result:
    if out is not None:
        return _handed_back(job.start(plan, Path(out)))
    with tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
        result = job.start(plan, Path(scratch, "run"))
        result.history  # noqa: B018  (read it before the folder goes)
    result.folder = None
    return _handed_back(result)


def _limits(rounds: int | None, tolerance: float | None) -> dict[str, Any]:
    return {f"run.{key}": value for key, value in (("rounds", rounds), ("tolerance", tolerance)) if value is not None}


def run(
    scenario: Source = "spambase",
    *,
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Mapping[str, Any] | None = None,
    engine: EngineName = "processes",
    trace: bool = False,
) -> Result:
    """Run a bundled scenario, a scenario file or a Scenario. `set` overrides keys, as {"table.key": value}.

    Nothing is left on disk unless `out` names a folder. Raises InputError for bad input and RunFailed if the cluster
    fails; a run that merely does not converge says so in its status.
    """
    with _job(engine, int(trace)) as job:
        return _start(job, make_plan(Scenario.load(scenario).set({**(set or {}), **_limits(rounds, tolerance)})), out)


def resume(folder: str | os.PathLike[str], *, from_start: bool = False) -> Result:
    """Continue an interrupted or failed run to the bits that it would have reached."""
    with _job("processes") as job:
        return _handed_back(job.resume(Path(folder), from_start))


def minimize(
    costs: Sequence[Callable[..., Any]] | Mapping[Any, Callable[..., Any]],
    graph: Any,
    x0: Any = None,
    *,
    method: str = "guarded",
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Mapping[str, Any] | None = None,
    engine: EngineName = "processes",
    **parameters: Any,
) -> Result:
    """Minimise the sum of `costs` over a networkx graph, from x0, which also gives the size of x.

    Costs come in the order of `graph.nodes`, or in a dict by node. Each returns (value, gradient, hessian), and goes
    to its own agent's process alone. Other keywords are the method's parameters.
    """
    if not (hasattr(graph, "nodes") and hasattr(graph, "is_directed")):
        raise InputError(f"graph is a {type(graph).__name__}. Pass a networkx graph, such as networkx.cycle_graph(5).")
    nodes = list(graph.nodes)
    names = {node: printable(str(node)) for node in nodes}
    if len({*names.values()}) < len(nodes):
        raise InputError("two of the graph's nodes have the same name as text. Relabel them.")
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        start = np.zeros(0)
    if x0 is None or start.ndim != 1 or not start.size:
        raise InputError("x0 must be a number or a vector, and gives the size of x. Pass it, as in x0=np.zeros(3).")
    scenario = Scenario(
        name="minimize",
        topology={
            "nodes": list(names.values()),
            "edges": [[names[a], names[b]] for a, b in graph.edges()],
            "directed": graph.is_directed(),
        },
        cost={"kind": "python", "function": CALLABLES},
        algorithm={"name": method, "x0": start, **parameters},
    ).set({**(set or {}), **_limits(rounds, tolerance)})
    with _job(engine) as job:
        shares = _share_callables(_in_order(costs, nodes), list(names.values()), len(start))
        return _start(job, make_plan(scenario, shares), out)


def _in_order(costs: Any, nodes: list[Any]) -> list[Callable[..., Any]]:
    if isinstance(costs, Mapping):
        if odd := [node for node in nodes if node not in costs] + [key for key in costs if key not in nodes]:
            raise InputError(f"the costs and the graph's nodes differ in {listing(odd)}. Give each node one cost.")
        return [costs[node] for node in nodes]
    ordered = [costs] if callable(costs) else list(costs)
    if len(ordered) != len(nodes):
        raise InputError(f"there are {len(ordered)} costs, but the graph has {len(nodes)} nodes. Give each node one.")
    return ordered


def _share_callables(costs: Sequence[Callable[..., Any]], names: Sequence[str], n: int) -> Shares:
    import cloudpickle

    shares, path = Shares([], numbered(n)), [os.path.abspath(entry) for entry in sys.path]
    for name, cost in zip(names, costs, strict=True):
        if not callable(cost):
            raise InputError(f"the cost of agent {quoted(name)} is a {type(cost).__name__}. Pass a function of x.")
        try:
            pickled = cloudpickle.dumps(cost)
        except Exception as error:  # whatever the user's objects raise
            raise InputError(
                f"the cost of agent {quoted(name)} cannot be copied to its process ({error}). "
                "Open files and locks inside the cost, rather than outside it."
            ) from None
        shares.costs.append({"kind": "python", "schema": shares.schema, "pickled": pickled, "path": path})
    return shares
