"""networkx's multiline adjacency lists: an agent and its number of neighbours, and then a line for each of those."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from nrc_agent.common.errors import InputError
from nrc_scenarios.graphs.graph import Drawn
from nrc_stats.tables.dialect import Row

_NEIGHBOUR = re.compile(r"\s*(?:[^\s{#,;]+|\([^()]*\))[\s,;]+\{.*\}\s*$")  # one name, and the link's attributes


def is_multiline(text: str, rows: Sequence[Row]) -> bool:
    """No other format has a lone name with attributes. Without them, the counts must fit, with one for each agent."""
    if any(_NEIGHBOUR.match(line) for line in text[:100_000].split("\n")):
        return True
    if not any(len(cells) == 1 for _, cells in rows):
        return False
    try:
        drawn = read_multiline(Path(), rows)
    except InputError:
        return False
    return sorted(drawn.nodes) == sorted({*drawn.nodes, *(neighbour for _, neighbour in drawn.edges)})


def read_multiline(path: Path, rows: Sequence[Row]) -> Drawn:
    rows = [(line, list(takewhile(lambda cell: not cell.startswith("{"), cells))) for line, cells in rows]
    drawn = Drawn([], [])
    at = 0
    while at < len(rows):
        line, cells = rows[at]
        if len(cells) != 2 or not re.fullmatch(r"[0-9]{1,9}", cells[1]):
            raise _damaged(path, line, "an agent and its number of neighbours are due")
        agent = cells[0]
        degree = int(cells[1])
        neighbours = [names for _, names in rows[at + 1 : at + 1 + degree]]
        if len(neighbours) < degree or any(len(names) != 1 for names in neighbours):
            raise _damaged(path, line, f"{degree} lines with one neighbour each should follow")
        drawn.nodes.append(agent)
        drawn.edges += [(agent, names[0]) for names in neighbours]
        at += 1 + degree
    return drawn


def _damaged(path: Path, line: int, problem: str) -> InputError:
    return InputError(
        f"{path}, line {line}: this is a multiline adjacency list, and {problem}. "
        "Mend it, or save the graph as an edge list."
    )
