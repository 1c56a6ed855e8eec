"""Where the agents start: algorithm.x0 is one start for all, or a start for each agent by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing, printable, quoted, suggest
from nrc_scenarios.networks import in_order, node_names

Start = float | list[float]  # a number stands for every entry


def starting_point(x0: Any) -> Array:
    try:
        first = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError):
        first = np.zeros(0)
    if x0 is None or first.ndim != 1 or not first.size:
        raise InputError("x0 must be a number or a vector, and gives the size of x. Pass it, as in x0=np.zeros(3).")
    return first


def starts_on_graph(x0: Any, graph: Any) -> tuple[Array | dict[str, Array], Array]:
    """Returns a Python caller's x0 as the value of algorithm.x0, and the first agent's start."""
    if not isinstance(x0, Mapping):
        return starting_point(x0), starting_point(x0)
    starts = [starting_point(start) for start in in_order(x0, graph, "start")]
    if not starts:
        raise InputError("the graph has no nodes. Give it one for each cost.")
    return dict(zip(node_names(graph).values(), starts, strict=True)), starts[0]


def deal_starts(x0: Start | Mapping[str, Start], names: Sequence[str]) -> list[Start]:
    """Returns each agent's own start. Those that are vectors all have one size."""
    if not isinstance(x0, Mapping):
        return [x0] * len(names)
    by_name = {printable(name): start for name, start in x0.items()}
    if strangers := sorted(by_name.keys() - set(names)):
        raise InputError(f"algorithm.x0: there is no agent {quoted(strangers[0])}. {suggest(strangers[0], names)}")
    if missing := [name for name in names if name not in by_name]:
        raise InputError(f"algorithm.x0 has no start for the agents {listing(missing)}. Give each agent one.")

    agent_by_size = {len(start): name for name, start in by_name.items() if isinstance(start, list)}
    if len(agent_by_size) > 1:
        sizes = [f"{size} for agent {quoted(name)}" for size, name in agent_by_size.items()]
        raise InputError(f"the starts in algorithm.x0 differ in size: {listing(sizes, 2)}. Give all the size of x.")
    starts = [by_name[name] for name in names]
    if not agent_by_size:
        return starts
    # Later checks look at one agent's start, so a number beside vectors is spelt out.
    (size,) = agent_by_size
    return [start if isinstance(start, list) else [start] * size for start in starts]
