"""The result of agents with problems of their own."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from nrc.runfolder.record import Record
from nrc_agent.costs.border import by_name, inequalities_of, size_of
from nrc_protocol.control import Ending, Schema


def with_prices(record: Record, schema: Schema, endings: Sequence[Ending]) -> Record:
    """The estimates end in the prices, which are no part of x. An infeasible or unbounded run has no point."""
    border = schema.border
    assert border
    shared = size_of(border.shared)
    has_point = record.status in ("converged", "round-limit")
    private = [ending.private for ending in sorted(endings, key=lambda one: one.agent)] if has_point else []
    agents = [
        replace(agent, x=agent.x[:shared], private=private[place] if private else None)
        for place, agent in enumerate(record.agents)
    ]
    prices = np.array(record.x[shared:], dtype=float)
    prices = np.where(inequalities_of(schema), np.maximum(prices, 0.0), prices)
    values = [ending.value for ending in endings if ending.value is not None and has_point]
    return replace(
        record,
        x=record.x[:shared],
        variables=record.variables[:shared],
        agents=agents,
        value=values[0] * (-1 if border.maximise else 1) if values else None,
        prices=by_name(border.coupling, prices) if has_point else {},
        schema=schema,
    )
