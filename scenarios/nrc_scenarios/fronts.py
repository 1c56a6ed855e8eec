"""From what each agent holds to its front: the entries that it eliminates, and those that cross each of its links.

An entry is complete at the lowest agent whose subtree has all its holders. So the count of each entry's holders is
carried up the tree, and the entry stops where that reaches the count in the whole network.
"""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.common.sparse import Indices
from nrc_agent.cvxpy.border import places_in
from nrc_protocol.control import Schema
from nrc_protocol.fronts import Front
from nrc_scenarios.graphs.graph import search


class Routes(NamedTuple):
    """The ways that entries can take. Each list has an item for each agent."""

    names: Sequence[str]
    parents: Sequence[int | None]  # These are in the spanning tree.
    neighbours: Sequence[Sequence[int]] = ()  # They are given for a method that sends over every link.


def held_entries(own_schemas: Sequence[Schema], agreed: Schema) -> list[Indices] | None:
    """Returns the entries that each agent holds, or None if all need the whole of x."""
    if not agreed.border:
        if any(own.held is None for own in own_schemas):
            return None
        return [np.array(own.held, dtype=np.intp) for own in own_schemas]
    if not (agreed.border.shared or agreed.border.coupling):
        return None
    borders = [own.border for own in own_schemas if own.border]
    named = [places_in(agreed.border, own) for own in borders]
    held = [places if own.used is None else places[own.used] for places, own in zip(named, borders, strict=True)]
    n = len(agreed.variables)
    is_unused = np.bincount(np.concatenate(held), minlength=n) == 0
    for agent, places in enumerate(named):  # An entry that nobody uses goes to the first agent that names it.
        held[agent] = np.union1d(held[agent], places[is_unused[places]])
        is_unused[places] = False
    return None if n <= limits.LINK_ENTRIES and all(len(own) == n for own in held) else held


def plan_fronts(own_schemas: Sequence[Schema], agreed: Schema, routes: Routes | None) -> Sequence[Front | None]:
    """Returns each agent's front. With no `routes`, as for a method that needs the whole of x, each is None.

    It raises InputError if a link or an agent would have too many entries.
    """
    held = held_entries(own_schemas, agreed) if routes else None
    if not (routes and held):
        return [None] * len(own_schemas)
    n = len(agreed.variables)
    fronts = _along_the_tree(held, n, routes.parents, agreed.border.shared_size if agreed.border else 0)
    _check_sizes(fronts, agreed, routes)
    if routes.neighbours:
        return _with_neighbours(fronts, n, routes.neighbours)
    return fronts


def children_of(parents: Sequence[int | None]) -> tuple[list[list[int]], list[int]]:
    """Returns each agent's children, and all agents in an order in which each comes after its children."""
    children: list[list[int]] = [[] for _ in parents]
    for agent, parent in enumerate(parents):
        if parent is not None:
            children[parent].append(agent)
    return children, list(search(children, list(parents).index(None)))[::-1]


def _along_the_tree(held: Sequence[Indices], n: int, parents: Sequence[int | None], may_be_private: int) -> list[Front]:
    """Of the first `may_be_private` entries, one that has a single holder is in no front."""
    holders = np.bincount(np.concatenate(held), minlength=n)
    children, upwards = children_of(parents)
    passed_up: dict[int, tuple[Indices, Indices]] = {}  # It has a separator, and the holders of each entry below it.
    fronts: dict[int, Front] = {}
    for agent in upwards:
        own = held[agent][(holders[held[agent]] > 1) | (held[agent] >= may_be_private)]
        parts = [(own, np.ones(len(own), dtype=np.intp)), *(passed_up.pop(child) for child in children[agent])]
        entries, places = np.unique(np.concatenate([part for part, _ in parts]), return_inverse=True)
        below = np.bincount(places, np.concatenate([counts for _, counts in parts]), len(entries)).astype(np.intp)
        goes_on = (below < holders[entries]) | (parents[agent] is None)
        passed_up[agent] = entries[goes_on], below[goes_on]
        separators = {child: fronts[child].separator for child in children[agent]}
        fronts[agent] = Front(held[agent].tolist(), entries.tolist(), entries[goes_on].tolist(), separators)
    return [fronts[agent] for agent in range(len(held))]


def _with_neighbours(fronts: Sequence[Front], n: int, neighbours: Sequence[Sequence[int]]) -> list[Front]:
    """Two neighbours exchange the entries that both need.

    An agent needs those that it holds. Where an entry's holders are not linked among themselves, the agents between
    them in the tree need it too.
    """
    holders: list[list[int]] = [[] for _ in range(n)]
    for agent, front in enumerate(fronts):
        for entry in front.held:
            holders[entry].append(agent)
    is_linked = {group: _are_linked(group, neighbours) for group in set(map(tuple, holders))}
    relayed = {entry for entry, group in enumerate(holders) if not is_linked[tuple(group)]}
    needed = [relayed.intersection(front.entries).union(front.held) for front in fronts]
    return [
        replace(front, beside={other: sorted(needed[agent] & needed[other]) for other in neighbours[agent]})
        for agent, front in enumerate(fronts)
    ]


def _are_linked(group: Sequence[int], neighbours: Sequence[Sequence[int]]) -> bool:
    place = {agent: at for at, agent in enumerate(group)}
    among_them = [[place[other] for other in neighbours[agent] if other in place] for agent in group]
    return len(search(among_them, 0)) == len(group)


def _check_sizes(fronts: Sequence[Front], agreed: Schema, routes: Routes) -> None:
    names = routes.names
    for agent, (front, parent) in enumerate(zip(fronts, routes.parents, strict=True)):
        if parent is not None and len(front.separator) > limits.LINK_ENTRIES:
            raise InputError(
                f"the link between agents {quoted(names[agent])} and {quoted(names[parent])} would carry "
                f"{len(front.separator):,} entries, over the limit of {limits.LINK_ENTRIES:,} for one link. They are "
                f"of {listing(list(_names_of(front.separator, agreed)))}, which agents on both sides of it hold. "
                "Share fewer, or link the agents that share them."
            )
    for name, front in zip(names, fronts, strict=True):
        if len(front.entries) > limits.FRONT_ENTRIES:
            raise InputError(
                f"{len(front.entries):,} entries would meet at agent {quoted(name)}, over the limit of "
                f"{limits.FRONT_ENTRIES:,} for one agent. They are of {listing(list(_names_of(front.entries, agreed)))}"
                ". Share fewer, or split that agent's part among several agents."
            )


def _names_of(entries: Sequence[int], agreed: Schema) -> Iterator[str]:
    """Yields the names of the variables and the coupling constraints to which those entries belong."""
    if not agreed.border:
        yield from (agreed.variables[entry] for entry in entries)
        return
    parts = (*agreed.border.shared, *agreed.border.coupling)
    ends = np.cumsum([prod(part.shape) for part in parts])
    yield from (quoted(parts[place].name) for place in np.unique(np.searchsorted(ends, entries, side="right")))
