"""cost.uses: the entries of x that each agent's cost takes, and those that the agent must hold because of that."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nrc_agent.common.errors import InputError, listing, printable, quoted, suggest
from nrc_agent.constraints.records import Constraints
from nrc_agent.constraints.resolve import region_of, rows_of
from nrc_protocol.control import Schema
from nrc_scenarios.networks import in_order, node_names


def entries_in(given: Any, n: int, title: str) -> list[int]:
    """Returns a Python caller's list, array, range or slice as a list of entries. `title` names it in a message."""
    if isinstance(given, slice):
        given = range(n)[given]
    try:
        entries = np.atleast_1d(np.asarray(given))
    except ValueError:
        entries = np.array([None])
    if entries.ndim != 1 or (entries.size and entries.dtype.kind not in "iu"):
        raise InputError(f"{title} is not a list of whole numbers. List the places in x, from 0, as in [0, 1, 4].")
    return check_entries([int(entry) for entry in entries], n, title)


def check_entries(entries: list[int], n: int, title: str) -> list[int]:
    if not entries:
        raise InputError(
            f"{title} is empty. List at least one entry; an agent that only relays can use any, at no cost."
        )
    if beyond := [entry for entry in entries if not 0 <= entry < n]:
        raise InputError(
            f"{title} has the entry {beyond[0]}, but x has only the entries 0 to {n - 1}. Mend it, or give a longer x0."
        )
    if twice := [entry for entry, count in Counter(entries).items() if count > 1]:
        raise InputError(f"{title} has the entry {twice[0]} more than once. List each entry once.")
    return entries


def uses_on_graph(uses: Any, graph: Any, n: int) -> dict[str, list[int]]:
    """Returns a Python caller's `uses` as the value of cost.uses."""
    pairs = zip(node_names(graph).values(), in_order(uses, graph, "`uses` list"), strict=True)
    return {name: entries_in(own, n, f"`uses` for agent {quoted(name)}") for name, own in pairs}


def deal_uses(uses: Mapping[str, list[int]], names: Sequence[str], n: int) -> list[list[int]]:
    by_name = {printable(name): entries for name, entries in uses.items()}
    if strangers := sorted(by_name.keys() - set(names)):
        raise InputError(f"cost.uses: there is no agent {quoted(strangers[0])}. {suggest(strangers[0], names)}")
    if missing := [name for name in names if name not in by_name]:
        raise InputError(f"cost.uses has no list for the agents {listing(missing)}. Give each agent one.")
    each = [check_entries(by_name[name], n, f"cost.uses for agent {quoted(name)}") for name in names]
    check_all_used(each, n)
    return each


def check_all_used(each: Sequence[Sequence[int]], n: int) -> None:
    if unused := sorted(set(range(n)).difference(*each)):
        raise InputError(
            f"no agent uses the {'entries' if unused[1:] else 'entry'} {listing([str(entry) for entry in unused])} of "
            f"x, which has {n}. Add each entry to some agent's list in `uses`, or make x shorter."
        )


def held_for(uses: Sequence[int], constraints: Constraints, schema: Schema) -> list[int]:
    """Returns the entries that an agent's cost and its private constraints take."""
    if any(function.uses is None for function in constraints.own_nonlinear):
        return list(range(len(schema.variables)))
    rows, _, _ = rows_of(constraints.own_linear, schema)
    return sorted({*uses, *np.flatnonzero(rows.any(axis=0)).tolist()})


def in_shared_rows(constraints: Constraints, schema: Schema) -> list[int]:
    """Returns the entries in the linear constraints that all agents know. The root holds those, for its task."""
    if not constraints.linear:
        return []
    return [int(entry) for entry in np.flatnonzero(region_of(constraints, schema).rows.any(axis=0))]
