"""What an agent adds to its report of how the run ended."""

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.arithmetic import as_bytes
from nrc_agent.aggregation.elimination import Blamed
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.flaws import OwnFlaws, own_flaws
from nrc_agent.aggregation.queries.violations import Violated
from nrc_agent.common.arrays import Array
from nrc_agent.constraints.records import Constraints
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.resolve import binding
from nrc_agent.costs.differences import Box
from nrc_agent.spec import Spec
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_protocol.control import Ending, Flawed, Schema


def with_solution(
    ending: Ending, context: TaskContext, solution: Solution | None, constraints: Constraints, schema: Schema
) -> Ending:
    """What the root alone knows."""
    ending = replace(ending, tally=context.tally, members=context.members, warnings=context.warnings)
    solution = solution or context.failed_attempt
    if not solution:
        return ending
    if ending.verdict == "converged" and constraints.exist and solution.x is not None and not context.front:
        ending = replace(ending, binding=binding(constraints, schema, solution.x))
    if solution.correlations is not None:
        ending = replace(ending, correlations=as_bytes(solution.correlations), means=context.centring.means.tolist())
    return replace(
        ending,
        finding=solution.verdict,
        blamed=solution.blamed,
        error=solution.error,
        value=solution.value,
        is_tie=solution.is_tie,
        shown=solution.shown,
        standard_errors=solution.standard_errors,
    )


def with_front(ending: Ending, oracle: LocalOracle, spec: Spec, schema: Schema, x: Array) -> Ending:
    """No agent knows the whole of x, so each reports on its own entries. The root holds those of any shared row."""
    front = oracle.front
    assert front
    blamed = oracle.recall(Blamed)
    places = [*ending.blamed, *(blamed.places if blamed else ())]
    ending = replace(ending, blamed=front.entries[places].tolist())
    if ending.verdict != "converged" or not spec.constraints.exist:
        return ending
    whole = np.full(len(schema.variables), np.nan)
    whole[front.entries[front.places.held]] = x
    return replace(ending, binding=binding(spec.constraints, schema, whole))


def with_constraints(ending: Ending, oracle: LocalOracle, x: Array) -> Ending:
    """The agent's private constraints that bind at the answer, or that stand in the way of one."""
    if ending.verdict != "converged":
        violated = oracle.recall(Violated)
        return replace(ending, violated=violated.names) if violated else ending
    return replace(ending, binding=ending.binding + oracle.constraints.binding(x)) if oracle.constraints else ending


def with_flaws(ending: Ending, oracle: LocalOracle, spec: Spec, region: Region | None, x: Array) -> Ending:
    """What the agent has found wrong with its own functions. If the rounds ran out first, it looks now."""
    if ending.verdict == "converged" or not oracle.cost.is_users_code:
        return ending
    flaws = oracle.recall(OwnFlaws)
    if not flaws and ending.verdict == "round-limit" and spec.tolerance and not ending.worse:
        region = region or Region.free(len(x))
        flaws = own_flaws(oracle, region.clipped(x), Box(region.lower, region.upper), spec.tolerance)
    found = flaws.found if flaws else []
    return replace(ending, flawed=[Flawed(spec.index, flaw, constraint) for flaw, constraint in found])
