"""From the user's own cost functions to what each agent holds."""

from collections.abc import Callable, Sequence
from typing import Any

from nrc_agent.common.errors import InputError, quoted
from nrc_protocol.control import Schema
from nrc_scenarios.holdings import Holdings
from nrc_scenarios.pickling import pickled


def numbered_name(entry: int) -> str:
    return f"x{entry}"


def numbered(n: int) -> Schema:
    return Schema([numbered_name(entry) for entry in range(n)])


def holdings_of_costs(costs: Sequence[Callable[..., Any]], names: Sequence[str], n: int) -> Holdings:
    titles = [f"the cost of agent {quoted(name)}" for name in names]
    for title, cost in zip(titles, costs, strict=True):
        if not callable(cost):
            raise InputError(f"{title} is a {type(cost).__name__}. Pass a function of x.")
    return Holdings([pickled(cost, title) for title, cost in zip(titles, costs, strict=True)], numbered(n))
