"""The outer step of the method of multipliers, which changes the cost that later queries see."""

import numpy as np

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.violations import Violated
from nrc_agent.aggregation.query import Query, Vector
from nrc_agent.arrays import Array
from nrc_agent.constraints.augmented_lagrangian import AugmentedLagrangian, Multipliers, NoCost
from nrc_agent.costs.base import Cost


def objective_of(oracle: LocalOracle) -> Cost:
    """The agent's centred cost, with the terms for its private constraints."""
    multipliers = oracle.recall(Multipliers)
    if oracle.constraints:
        return AugmentedLagrangian(oracle.centred_cost, oracle.constraints, oracle.centring, multipliers)
    return NoCost() if multipliers and not multipliers.cost_weight else oracle.centred_cost


def private_multipliers(oracle: LocalOracle) -> Array:
    """Those that the solver proposes for the agent's own constraints. That of an inequality is never negative."""
    assert oracle.constraints
    kept = oracle.recall(Multipliers)
    values = kept.values if kept else np.zeros(len(oracle.constraints.names))
    return np.where(oracle.constraints.equal, values, np.maximum(values, 0.0))


class UpdateMultipliers(Query, frozen=True):
    """Its total is the squared distance, in the metric, by which the private constraints are off at the point."""

    kind = "tighten"

    point: Vector
    metric: Vector  # the curvature of each entry of the point
    penalty: float  # the new penalty parameter, relative to that
    update: bool  # otherwise the multipliers stay, and only the penalty parameter changes
    cost_weight: float  # 0 while the agents look for any feasible point

    def term(self, oracle: LocalOracle) -> Array:
        objective = objective_of(oracle)
        if not isinstance(objective, AugmentedLagrangian):
            oracle.keep(Multipliers.zeros(0, self.cost_weight))
            return np.zeros(1)
        step = objective.outer_step(self.point, self.metric, self.penalty, self.update, self.cost_weight)
        oracle.keep(step.multipliers)
        oracle.keep(Violated(step.violated))
        return np.array([step.squared_distance])
