"""The user's CVXPY problems, on a networkx graph."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nrc.api.runs import EngineName, Folder, MethodLike, job_on, overrides, start
from nrc.common.wording import in_pythons_words
from nrc.results.result import Result, exit_code
from nrc_agent.common.keys import Overrides
from nrc_agent.cvxpy.duals import save_duals
from nrc_scenarios.method_text import method_keys
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import scenario_of_problems

if TYPE_CHECKING:
    from nrc_scenarios.problems import Split


@in_pythons_words
def solve(
    problems: Sequence[Any] | Mapping[Any, Any],
    graph: Any,
    *,
    coupling: Sequence[Any] | Mapping[str, Any] = (),
    method: MethodLike | None = None,
    reference: bool = False,
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Overrides | None = None,
    engine: EngineName = "processes",
    **parameters: Any,
) -> Result:
    """Solve the sum of CVXPY `problems`, with an agent at each node of `graph`. It needs the extra `cvxpy`.

    The variables' values and all constraints' dual values are written back, as CVXPY would. A run with no answer
    clears them.

    Args:
        problems: In the order of `graph.nodes`, or in a dict by node. A variable in more than one is shared.
        graph: A networkx graph.
        coupling: Affine equalities and inequalities over several agents' variables, in a list or in a dict by name.
        method, reference, out, rounds, tolerance, set, engine: As for `minimize`.
        **parameters: The method's keys.

    >>> import cvxpy, networkx, nrc
    >>> power = [cvxpy.Variable(), cvxpy.Variable()]
    >>> problems = [cvxpy.Problem(cvxpy.Minimize(price * p**2)) for price, p in zip((1, 3), power)]
    >>> result = nrc.solve(problems, networkx.path_graph(2), coupling=[sum(power) == 4])
    >>> round(result.value, 6), round(float(power[0].value), 6)
    (12.0, 3.0)
    """
    scenario, split = scenario_of_problems(problems, graph, coupling)
    chosen = method_keys(method, parameters)
    with job_on(engine) as job:
        job.solves_centrally = reference
        result = start(job, make_plan(scenario.set(chosen).set(overrides(set, rounds, tolerance))), out)
    _write_back(result, split)
    return result


def _write_back(result: Result, split: "Split") -> None:
    """A run with no answer clears what an earlier one left."""
    variables = [*split.shared, *(variable for own in split.private for variable in own)]
    if exit_code(result) or not all("private" in agent for agent in result.agents):
        for variable in variables:
            variable.save_value(None)
        for constraints in (split.coupling, *split.constraints):
            save_duals(constraints, None)
        return
    shared = np.split(result.x, np.cumsum([variable.size for variable in split.shared], dtype=np.intp))[:-1]
    private = [value for agent in result.agents for value in agent["private"].values()]
    for variable, value in zip(variables, [*shared, *private], strict=True):
        variable.save_value(np.reshape(value, variable.shape, order="F"))
    save_duals(split.coupling, result.prices)
    for constraints, agent in zip(split.constraints, result.agents, strict=True):
        save_duals(constraints, agent.get("duals"))
