"""A graph of named agents. It is plain lists, because importing networkx costs more than a small run."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, printable

_EXACT_DIAMETER_WORK = 20_000_000
_INTEGER = re.compile(r"[+-]?\d{1,30}", re.ASCII)


def is_integer(name: str) -> bool:
    return _INTEGER.fullmatch(name) is not None


def check_size(agents: int, links: int) -> None:
    for count, limit, what in ((agents, limits.AGENTS, "agents"), (links, limits.LINKS, "links")):
        if count > limit:
            raise InputError(f"the graph has {count:,} {what} or more, over the limit of {limit:,}. Use a smaller one.")


def search(neighbours: Sequence[Sequence[int]], root: int) -> dict[int, tuple[int, int]]:
    """Breadth-first: each agent that is reached, with its depth and the agent before it."""
    reached = {root: (0, root)}
    frontier = [root]
    for agent in frontier:
        depth = reached[agent][0] + 1
        for other in neighbours[agent]:
            if other not in reached:
                reached[other] = (depth, agent)
                frontier.append(other)
    return reached


def _depth(tree: dict[int, tuple[int, int]]) -> int:
    return next(reversed(tree.values()))[0]


@dataclass
class Drawn:
    """A graph as its file has it."""

    edges: list[tuple[str, str]]
    nodes: list[str] = field(default_factory=list)
    directed: bool = False  # whether the file says so
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)  # It has any that the file gives, by node.


@dataclass
class Graph:
    names: list[str]
    links: list[tuple[int, int]]  # sorted; undirected ones once, with the lower index first
    directed: bool = False
    sequence: list[set[tuple[int, int]]] = field(default_factory=list)  # where links take turns: those of each
    positions: list[tuple[float, float]] = field(default_factory=list)  # They are the agents', where a file gives them.

    @classmethod
    def from_names(
        cls, edges: Iterable[Sequence[object]], nodes: Iterable[object] = (), directed: bool = False, sort: bool = True
    ) -> "Graph":
        """Agents are in numeric order where all names are integers, otherwise in order of first appearance."""
        pairs = [(printable(str(a)), printable(str(b))) for a, b, *_ in edges]
        names = list(
            dict.fromkeys([*(printable(str(node)) for node in nodes), *(name for pair in pairs for name in pair)])
        )
        if sort and all(map(is_integer, names)):
            names.sort(key=int)
        index = {name: place for place, name in enumerate(names)}
        return cls.from_indices(names, ((index[a], index[b]) for a, b in pairs), directed)

    @classmethod
    def from_indices(cls, names: list[str], pairs: Iterable[Sequence[int]], directed: bool = False) -> "Graph":
        links = {(a, b) if directed or a < b else (b, a) for a, b in pairs if a != b}
        check_size(len(names), len(links))
        return cls(names, sorted(links), directed)

    def _adjacency(self, forward: bool, backward: bool) -> list[list[int]]:
        lists: list[list[int]] = [[] for _ in self.names]
        for a, b in self.links:
            if forward:
                lists[a].append(b)
            if backward:
                lists[b].append(a)
        return [sorted(others) for others in lists]

    @cached_property
    def out_neighbours(self) -> list[list[int]]:
        return self._adjacency(True, not self.directed)

    @cached_property
    def in_neighbours(self) -> list[list[int]]:
        return self._adjacency(False, True) if self.directed else self.out_neighbours

    def parts(self) -> list[list[int]]:
        """The (strongly) connected parts, largest first."""
        everyone = range(len(self.names))
        if all(len(search(side, 0)) == len(everyone) for side in (self.out_neighbours, self.in_neighbours)):
            return [list(everyone)]
        import networkx

        graph = networkx.DiGraph({agent: self.out_neighbours[agent] for agent in everyone})
        return sorted(map(sorted, networkx.strongly_connected_components(graph)), key=lambda part: (-len(part), part))

    def subgraph(self, part: Sequence[int]) -> "Graph":
        index = {agent: place for place, agent in enumerate(part)}
        links = [(index[a], index[b]) for a, b in self.links if a in index and b in index]
        turns = [{(index[a], index[b]) for a, b in turn if a in index and b in index} for turn in self.sequence]
        positions = [self.positions[agent] for agent in part] if self.positions else []
        return Graph([self.names[agent] for agent in part], links, self.directed, turns, positions)

    def without(self, links: Iterable[Sequence[int]]) -> "Graph":
        """Without those links, in either direction."""
        cut = {frozenset(link) for link in links}
        kept = [link for link in self.links if frozenset(link) not in cut]
        return Graph(self.names, kept, self.directed) if cut else self

    @cached_property
    def _middle(self) -> int:
        """The middle of a long shortest path, which is at or near the graph's centre."""
        tree = search(self.out_neighbours, next(reversed(search(self.out_neighbours, 0))))
        agent = next(reversed(tree))
        for _ in range(_depth(tree) // 2):
            agent = tree[agent][1]
        return agent

    @cached_property
    def _extent(self) -> tuple[int, int]:
        """The centre and the diameter. On a large graph they are `_middle`, and a bound of at most twice as much."""
        bound = sum(_depth(search(side, self._middle)) for side in (self.out_neighbours, self.in_neighbours))
        if bound * len(self.links) * (1 + len(self.names) // 1000) > _EXACT_DIAMETER_WORK:
            return self._middle, bound
        everyone = (1 << len(self.names)) - 1
        reach = [1 << agent for agent in range(len(self.names))]
        steps = 0
        centre = None
        while any(known != everyone for known in reach):
            previous = reach.copy()
            steps = steps + 1
            for agent, others in enumerate(self.out_neighbours):
                for other in others:
                    reach[agent] |= previous[other]
            if centre is None and everyone in reach:
                centre = self._middle if reach[self._middle] == everyone else reach.index(everyone)
        return centre or 0, steps

    @property
    def centre(self) -> int:
        """An agent from which the farthest other is nearest."""
        return self._extent[0]

    @property
    def diameter(self) -> int:
        return self._extent[1]

    @cached_property
    def trees(self) -> tuple[dict[int, tuple[int, int]], dict[int, tuple[int, int]]]:
        """Shortest paths from the centre, and to it."""
        return search(self.out_neighbours, self.centre), search(self.in_neighbours, self.centre)

    @property
    def depth(self) -> int:
        return _depth(self.trees[0])

    def spanning_tree(self) -> "Graph":
        """The links of the shortest paths from the centre."""
        return Graph.from_indices(self.names, ((agent, before) for agent, (_, before) in self.trees[0].items()))
