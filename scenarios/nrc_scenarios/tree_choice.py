"""Chooses a spanning tree that suits the sharing, among those that cost no more rounds than the shallowest.

A link carries the entries that are held on both of its sides. So the search begins with a breadth-first tree, and moves
a subtree to another neighbour whenever fewer numbers would then be sent, and no agent would lie deeper than the graph's
radius. It does that from each of a few centres of the graph, and keeps the best tree.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import islice

from nrc_agent.conic.records import Reduced
from nrc_scenarios.graphs.graph import Graph, search

_MOST_ROOTS = 4  # Few graphs have more centres than this next to each other.
_MOST_SWEEPS = 6  # Nearly all of the gain comes in the first three.
_MOST_WORK = 5_000_000  # The search ends after about this many look-ups for each root, which take a few seconds.

Counts = dict[int, int]  # It has the holders in a subtree of each group that is also held outside it.


class _Tree:
    """A *group* is all entries that have the same holders. `groups` has each one's holders and its size."""

    def __init__(self, graph: Graph, root: int, groups: Sequence[tuple[Sequence[int], int]]) -> None:
        self._neighbours = graph.out_neighbours
        self._holders = [len(holders) for holders, _ in groups]
        self._sizes = [size for _, size in groups]
        reached = search(graph.out_neighbours, root)
        self._radius = graph.depth
        self.parents = {agent: before for agent, (_, before) in reached.items() if agent != root}
        self._children: dict[int, set[int]] = {agent: set() for agent in reached}
        self._counts: dict[int, Counts] = {agent: {} for agent in reached}
        self._heights = dict.fromkeys(reached, 0)
        self._work = 0
        for group, (holders, _) in enumerate(groups):
            for agent in holders:
                self._counts[agent][group] = 1
        for agent, parent in reversed(self.parents.items()):
            self._children[parent].add(agent)
            self._heights[parent] = max(self._heights[parent], self._heights[agent] + 1)
            self._counts[parent] = self._with(self._counts[parent], self._counts[agent], 1)

    @property
    def numbers(self) -> int:
        """Those that go up all links in one pass."""
        return sum(self._numbers(self._counts[agent]) for agent in self.parents)

    def _numbers(self, counts: Counts) -> int:
        return Reduced.size(sum(self._sizes[group] for group in counts))

    def _with(self, counts: Counts, of_subtree: Counts, sign: int) -> Counts:
        """Returns an agent's counts once a subtree has come to lie below it, or with the sign -1 has left."""
        changed = dict(counts)
        for group, count in of_subtree.items():
            changed[group] = counts.get(group, 0 if sign > 0 else self._holders[group]) + sign * count
            if changed[group] in (0, self._holders[group]):
                del changed[group]
        self._work += len(changed)
        return changed

    def _way_up(self, agent: int) -> list[int]:
        way = [agent]
        while way[-1] in self.parents:
            way.append(self.parents[way[-1]])
        self._work += len(way)
        return way

    def improve(self) -> None:
        for _ in range(_MOST_SWEEPS):
            has_moved = False
            for agent in reversed(self.parents):
                for other in self._neighbours[agent]:
                    has_moved |= self._try_move(agent, other)
                if self._work > _MOST_WORK:
                    return
            if not has_moved:
                return

    def _try_move(self, agent: int, parent: int) -> bool:
        """Puts the agent's subtree below that parent, if that is allowed and saves numbers."""
        if parent == self.parents[agent]:
            return False
        new_way = self._way_up(parent)
        if agent in new_way or len(new_way) + self._heights[agent] > self._radius:
            return False
        old_way = self._way_up(self.parents[agent])
        common = set(old_way) & set(new_way)
        changes = {
            other: self._with(self._counts[other], self._counts[agent], sign)
            for way, sign in ((old_way, -1), (new_way, 1))
            for other in way
            if other not in common
        }
        if sum(self._numbers(new) - self._numbers(self._counts[other]) for other, new in changes.items()) >= 0:
            return False
        self._counts |= changes
        self._children[self.parents[agent]].remove(agent)
        self._children[parent].add(agent)
        self.parents[agent] = parent
        for other in (*old_way, *new_way):
            self._heights[other] = max((self._heights[child] + 1 for child in self._children[other]), default=0)
        return True


def _centres(graph: Graph) -> list[int]:
    """Returns the graph's own centre, and those of its neighbours from which no agent is farther."""
    others = islice(graph.out_neighbours[graph.centre], 4 * _MOST_ROOTS)
    as_good = (one for one in others if max(search(graph.out_neighbours, one).values())[0] <= graph.depth)
    return [graph.centre, *islice(as_good, _MOST_ROOTS - 1)]


def tree_for_sharing(graph: Graph, held: Sequence[Sequence[int]]) -> Graph:
    """Returns the links of the tree. `held` has each agent's entries."""
    holders: dict[int, list[int]] = {}
    for agent, entries in enumerate(held):
        for entry in entries:
            holders.setdefault(entry, []).append(agent)
    # An entry with one holder crosses no link, and one that all hold crosses every link of any tree.
    groups = Counter(tuple(agents) for agents in holders.values() if len(agents) > 1)
    if all(len(agents) == len(held) for agents in groups) or len(graph.links) < len(held):
        return graph.spanning_tree()
    trees = [_Tree(graph, root, list(groups.items())) for root in _centres(graph)]
    for tree in trees:
        tree.improve()
    return Graph.from_indices(graph.names, min(trees, key=lambda tree: tree.numbers).parents.items())
