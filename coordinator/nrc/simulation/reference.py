"""The centralised solution x*. It serves the log, and never steers a run."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.constraints.resolve import region_of
from nrc_agent.costs.base import Cost
from nrc_agent.costs.family import DataFamily, FormulaFamily
from nrc_agent.costs.share import Rows
from nrc_agent.errors import InputError
from nrc_agent.stopping.referee import is_dense
from nrc_agent.tasks.newton.central import solve_centrally
from nrc_protocol.control import Schema
from nrc_scenarios.constraints import pooled
from nrc_scenarios.plan import Plan

_GOAL, _TOLERANCE = 1e-12, 1e-6  # for each entry where rounding allows, and at worst for the whole of x


def central_costs(plan: Plan, dead: Collection[int] = ()) -> list[Cost] | None:
    """Costs that sum to the network's, or None where the coordinator may not see them."""
    specs = [spec for spec in plan.final_specs if spec.index not in dead]
    family, holdings = plan.cost.family, [spec.cost.holding for spec in specs]
    if isinstance(family, DataFamily) and plan.schema:
        parts = [rows for rows in holdings if isinstance(rows, Rows)]
        if not family.poolable:
            return [family.cost(rows, plan.schema) for rows in parts]
        return [replace(family, gamma=family.gamma * len(parts)).cost(Rows.pooled(parts), plan.schema)]
    if isinstance(family, FormulaFamily) and not family.runs_users_code:
        return [family.cost(spec.cost.holding, spec.name) for spec in specs]
    return None


def minimiser(plan: Plan, costs: Sequence[Cost], schema: Schema, dead: Collection[int] = ()) -> Array | None:
    """None unless the search confirms one."""
    n, constraints = (
        len(schema.variables),
        pooled([spec.constraints for spec in plan.final_specs if spec.index not in dead]),
    )
    if constraints is None:
        return None
    try:
        region = region_of(constraints, schema) if constraints.exist else None
    except InputError:  # the private constraints clash, which the agents must find out for themselves
        return None
    x0, dense = np.full(n, plan.specs[0].x0, dtype=float), is_dense(plan.method_for(n), n, constraints.exist)
    finding, _ = solve_centrally(costs, x0, dense, _GOAL, _TOLERANCE, region)
    return finding.x if finding.verdict == "converged" else None


def optimum_of(plan: Plan, dead: Collection[int] = ()) -> Array | None:
    costs = central_costs(plan, dead)
    return minimiser(plan, costs, plan.schema, dead) if costs and plan.schema else None
