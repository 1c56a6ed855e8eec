"""An engine for studies that takes each step for all agents at once. It agrees with the others to rounding only.

The method's own code runs on arrays whose last axis is the agents, and a cost on data is evaluated in one call.

On a fixed graph, `jc`, `gdc`, `dgd`, `dsm`, `dcm`, `gradient-tracking`, `extra` and `nids` run so, and `admm` does on
tables with up to 30 variables.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, Self, cast

import numpy as np

from nrc.simulation.engine import Step
from nrc.simulation.stacked_admm import MOST_VARIABLES, StackedAdmm
from nrc.simulation.stacked_costs import OneByOne, StackedRows
from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.methods.base import Method, stacks
from nrc_agent.methods.baselines.admm import Admm
from nrc_agent.rounds.solver import RUNAWAY, starting_point
from nrc_protocol.messages import RUN_ID_BYTES, encode, round_message
from nrc_scenarios.plan import Plan

_DENSE_AGENTS = 300
_LONGER_NUMBERS = (2**7, 2**8, 2**16, 2**32)  # from which msgpack needs more bytes


class _StackedNode:
    """As a Node. It needs no inbox, because the sent array holds every agent's message."""

    def __init__(self, plan: Plan, costs: Sequence[Cost]) -> None:
        specs = plan.specs
        self.round = 0
        self.cost = StackedRows(costs) if StackedRows.suits(costs) else OneByOne(costs)
        self.facts = plan.facts
        self.seed = plan.settings.seed
        self.out_degree = np.array([len(spec.out_neighbours) for spec in specs])
        ends = (
            [spec.index for spec in specs for _ in spec.in_neighbours],
            [one for spec in specs for one in spec.in_neighbours],
        )
        weights = np.array([weight for spec in specs for weight in spec.weights])

        def laplacian(of: Array) -> Any:
            if len(specs) <= _DENSE_AGENTS:
                links = np.zeros((len(specs),) * 2)
                links[ends] = of
                return np.diag(links.sum(axis=1)) - links
            from scipy import sparse

            few = sparse.csr_array((of, ends), shape=(len(specs),) * 2)
            return (sparse.diags_array(few.sum(axis=1)) - few).tocsr()

        self._weighted = laplacian(weights)
        self._plain = laplacian(np.ones(len(weights)))

    def pull(self, own: Array, _inbox: None) -> Array:
        return np.asarray(self._weighted @ (own[:, :1] - own).T).T  # the rows sum to 0, so a common part may go

    def gap(self, own: Array, _inbox: None) -> Array:
        return np.asarray(self._plain @ (own - own[:, :1]).T).T

    def mix(self, own: Array, _inbox: None) -> Array:
        return own + self.pull(own, None)


class StackedEngine:
    """It has no stopping rule, and ends at the limit or when the estimates run away."""

    def __init__(self, plan: Plan, costs: Sequence[Cost], n: int, method: Method) -> None:
        self._plan = plan
        self._method = method
        self._n = n
        self._node = _StackedNode(plan, costs)
        self.seconds = self.link_seconds = 0.0
        self.ran_away = False

    @classmethod
    def of(cls, plan: Plan, costs: Sequence[Cost], n: int, method: Method) -> Self | None:
        """None unless the method and the scenario allow it."""
        runs_users_code = getattr(plan.cost.family, "runs_users_code", False)  # its errors must name their agent
        faults = plan.settings.faults
        is_impaired = faults.noise or faults.bits or any(link.bandwidth for link in (faults, *faults.link))
        plain = not (plan.schedule or plan.specs[0].tolerance or runs_users_code or is_impaired) and plan.graph.links
        if plain and type(method) is Admm and n <= MOST_VARIABLES and StackedRows.suits(costs):
            return cls(plan, costs, n, StackedAdmm(**vars(method)))
        return cls(plan, costs, n, method) if plain and stacks(method) else None

    def _bytes_a_round(self, round_: int) -> int:
        values = bytes(8 * (self._method.size(self._n) or 0))
        messages = ((spec, round_message(bytes(RUN_ID_BYTES), spec.index, round_, values)) for spec in self._plan.specs)
        return sum(len(encode(message)) * len(spec.out_neighbours) for spec, message in messages)

    def steps(self) -> Iterator[Step]:
        method = self._method
        node = cast(Any, self._node)
        total = 0
        each = 0
        state = method.start(node, np.array([starting_point(spec, self._n) for spec in self._plan.specs]).T)
        while node.round < self._plan.specs[0].rounds and not self.ran_away:
            began = time.perf_counter()
            node.round = node.round + 1
            try:
                method.receive(node, state, method.send(node, state), None)
            except np.linalg.LinAlgError:
                state.x = state.x * np.nan
            self.ran_away = not np.vdot(state.x, state.x) < RUNAWAY
            self.seconds += time.perf_counter() - began
            each = self._bytes_a_round(node.round) if node.round in (1, *_LONGER_NUMBERS) else each
            total += each
            yield Step(node.round, state.x.T, total, np.inf)
