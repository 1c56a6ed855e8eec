"""The centralised solution x*. It serves the log, and never steers a run."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as replace_fields

from nrc.core.log.held import Held
from nrc.simulation.engine import Engine, Step, build_costs, held_by
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError, NotFinite
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.constraints.resolve import region_of, starting_point_in
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.costs.differences import Box
from nrc_agent.costs.family import FunctionFamily
from nrc_agent.costs.share import Rows
from nrc_agent.cvxpy.border import inequalities_of
from nrc_agent.methods.interior_point import InteriorPoint
from nrc_agent.rounds.passes import sums_full_hessian
from nrc_agent.spec import AgentFaults
from nrc_agent.tasks.central import centred_oracles, run_centrally
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.problem import Problem
from nrc_agent.tasks.newton.solve import newton, starting_points
from nrc_agent.tasks.task import Start, Task
from nrc_protocol.control import Schema
from nrc_scenarios.constraints import pooled
from nrc_scenarios.kinds import is_model
from nrc_scenarios.plan import Plan, rounds_for_task

NO_REFERENCE = "reference=True found no unique minimiser, so the history has no error"
_ENTRY_TOLERANCE = 1e-12  # where rounding allows
_TOLERANCE = 1e-6  # at worst, for the whole of x
_CONIC_TOLERANCE = 1e-8  # where the interior-point method can reach it


def central_costs(plan: Plan, dead: Collection[int] = ()) -> list[Cost] | None:
    """Costs that sum to the network's, or None where the coordinator may not see them."""
    specs = [spec for spec in plan.final_specs if spec.index not in dead]
    family = plan.cost.family
    holdings = [spec.cost.holding for spec in specs]
    if is_model(family) and plan.schema:
        parts = [rows for rows in holdings if isinstance(rows, Rows)]
        if not family.poolable:
            return [family.cost(rows, plan.schema) for rows in parts]
        return [replace(family, gamma=family.gamma * len(parts)).cost(Rows.pooled(parts), plan.schema)]
    if isinstance(family, FunctionFamily) and not family.runs_users_code:
        return [family.cost(spec.cost.holding, spec.name) for spec in specs]
    return None


class Reference(NamedTuple):
    solution: Solution
    oracles: list[LocalOracle]  # they hold the private variables

    def estimate_of(self, agent: int) -> Array:
        """Returns the entries of the answer that the agent holds."""
        assert self.solution.x is not None
        front = self.oracles[agent].cost.front
        return self.solution.x[front.held] if front else self.solution.x


def reference_of(plan: Plan, costs: Sequence[Cost], schema: Schema, dead: Collection[int] = ()) -> Reference | None:
    """None unless a minimiser is confirmed."""
    n = len(schema.variables)
    if held := held_by(costs, n):
        return _on_fronts(plan, costs, schema, held)
    remaining = [spec.constraints for spec in plan.final_specs if spec.index not in dead]
    constraints = pooled(remaining)
    try:
        region = region_of(constraints, schema) if constraints.exist else None
    except InputError:  # the private constraints clash, which the agents must find out for themselves
        return None
    if not (region or costs[0].penalised) and _has_too_few_rows(costs, n):
        return None
    with np.errstate(all="ignore"):
        means = costs[0].means(np.sum([one.column_sums() for one in costs], axis=0))
        context = TaskContext(
            cost=costs[0],
            members=len(costs),
            tolerance=_TOLERANCE,
            region=region,
            has_private_constraints=constraints.any_private,
            full_hessian=sums_full_hessian(plan.method_for(n), n, constraints.exist),
            masked=False,
            coupling_inequalities=inequalities_of(schema),
            centring=Centring(means, costs[0].blocks),
        )
        oracles = centred_oracles(costs, n, means)
        x0 = np.full(n, plan.specs[0].x0, dtype=float)
        if region:
            for cost in costs:
                cost.keep_within(region.lower, region.upper)
        if region and constraints.own_nonlinear:
            x0 = starting_point_in(region, x0)
            oracles[0].constraints = OwnConstraints(constraints, schema, x0, Box(region.lower, region.upper))
        solution = run_centrally(_solve(context, x0), oracles)
    return Reference(solution, oracles) if solution.verdict == "converged" else None


def _on_fronts(plan: Plan, costs: Sequence[Cost], schema: Schema, held: Held) -> Reference | None:
    """No dense matrix could hold such a problem, so it is solved as the network would, in this process."""
    method = InteriorPoint()
    rounds = rounds_for_task(method, None, plan.facts.depth, may_need_interior_point=True)
    for tolerance in (_CONIC_TOLERANCE, _TOLERANCE):
        specs = [replace_fields(spec, tolerance=tolerance, rounds=rounds, faults=AgentFaults()) for spec in plan.specs]
        engine = Engine(replace(plan, specs=specs), costs, len(schema.variables), method, schema)
        steps: list[Step] = []
        engine.run(steps.append, every=rounds)
        solution = next(solver.root.solution for solver in engine.solvers if solver.root)
        if solution and solution.verdict == "converged":
            oracles = [solver.worker.oracle for solver in engine.solvers if solver.worker]
            return Reference(replace(solution, x=held.mean(steps[-1].estimates)), oracles)
    return None


def _solve(context: TaskContext, x0: Array) -> Task[Solution]:
    problem = Problem.of(context, _TOLERANCE, _ENTRY_TOLERANCE)
    starts = starting_points(problem, Start([x0], is_near=False))
    if not (context.cost.is_conic or context.has_private_constraints):
        return (yield from newton(problem, starts, context.show)).as_solution(tolerance=0.0)
    from nrc_agent.tasks.interior_point.solve import interior_point

    solution = yield from interior_point(context, starts[0], _CONIC_TOLERANCE)
    return solution if solution.verdict == "converged" else (yield from interior_point(context, starts[0], _TOLERANCE))


def _has_too_few_rows(costs: Sequence[Cost], n: int) -> bool:
    return costs[0].has_table and n > costs[0].blocks * sum(cost.tally().rows for cost in costs)


def optimum_of(plan: Plan, dead: Collection[int] = ()) -> Array | None:
    costs = central_costs(plan, dead)
    return _optimum(reference_of(plan, costs, plan.schema, dead)) if costs and plan.schema else None


def optimum_of_own_costs(plan: Plan, dead: Collection[int] = ()) -> Array | None:
    """It runs the user's code in this process."""
    costs, schema = build_costs(plan)
    remaining = [costs[spec.index] for spec in plan.final_specs if spec.index not in dead]
    try:
        return _optimum(reference_of(plan, remaining, schema, dead))
    except (AgentError, NotFinite):  # the run itself will name the agent
        return None


def _optimum(reference: Reference | None) -> Array | None:
    return reference.solution.x if reference and not reference.solution.is_tie else None
