"""The result of agents with problems of their own."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc.core.log.record import Record
from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Tables
from nrc_agent.cvxpy.border import by_name, inequalities_of, size_of
from nrc_agent.cvxpy.duals import UNLABELLED
from nrc_protocol.control import Ending, NamedValues, Schema


def with_prices(record: Record, schema: Schema, endings: Sequence[Ending]) -> Record:
    """The estimates end in the prices, which are no part of x. An infeasible or unbounded run has no point."""
    border = schema.border
    assert border
    shared = size_of(border.shared)
    has_point = record.status in ("converged", "round-limit")
    counts = [shared] * len(record.agents)
    if record.held and record.has_only_held:
        counts = [bisect_left(own, shared) for own in record.held]
    with_counts = zip(record.agents, counts, strict=True)
    agents = [replace(agent, x=agent.x[:count], private=None, duals=None) for agent, count in with_counts]
    if has_point:
        pairs = zip(agents, sorted(endings, key=lambda one: one.agent), strict=False)
        agents = [replace(agent, private=ending.private, duals=ending.duals) for agent, ending in pairs]
    return replace(
        record,
        x=record.x[:shared],
        variables=record.variables[:shared],
        agents=agents,
        value=value_in(endings, schema) if has_point else None,
        prices=prices_in(np.array(record.x[shared:], dtype=float), schema) if has_point else {},
        schema=schema,
    )


def prices_in(entries: Array, schema: Schema) -> NamedValues:
    """From the last entries of an estimate. That of an inequality is never negative."""
    assert schema.border
    return by_name(schema.border.coupling, np.where(inequalities_of(schema), np.maximum(entries, 0.0), entries))


def value_in(endings: Sequence[Ending], schema: Schema) -> float | None:
    """Of the users' objectives, with their sign."""
    assert schema.border
    values = [ending.value for ending in endings if ending.value is not None]
    return values[0] * (-1 if schema.border.maximise else 1) if values else None


class Dual(NamedTuple):
    agent: str
    label: str
    value: Array | float


def labelled_duals(agents: Sequence[Tables]) -> list[Dual]:
    """Returns the dual values of those of the agents' own constraints that their user has labelled."""
    return [
        Dual(agent["id"], label, np.nan if value is None else value)
        for agent in agents
        for label, value in agent.get("duals", {}).items()
        if not label.startswith(UNLABELLED)
    ]
