"""Graphs that are saved as tables: edge lists, matrices and positions."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.files import check_file, read_text, suffix_of
from nrc_agent.common.user_text import name_key, to_number
from nrc_scenarios.graphs.generate import pairs_within
from nrc_scenarios.graphs.graph import Drawn, is_integer
from nrc_stats.tables.cells import looks_numeric
from nrc_stats.tables.dialect import SPACES, Row, is_comment, split_line, split_lines
from nrc_stats.tables.formats import open_table
from nrc_stats.tables.formats.xlsx import read_sheet
from nrc_stats.tables.reading import Reading

_ENDS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("source", "destination"), ("src", "dest"), ("u", "v"),
    ("start", "end"), ("sender", "receiver"), ("fromnodeid", "tonodeid"), ("head", "tail"), ("i", "j"),
    ("node1", "node2"), ("nodea", "nodeb"), ("agent1", "agent2"), ("agenta", "agentb"), ("id1", "id2"), ("v1", "v2"),
]  # fmt: skip
_SURE_ENDS = 5  # the pairs before this one are never the names of two agents


def read_rows(path: Path, encoding: str | None, notes: list[str], text: str | None = None) -> list[Row]:
    """The rows of a small table, without comments, blank rows and empty margins."""
    check_file(path, limits.GRAPH_BYTES)
    if suffix_of(path) in (".npy", ".npz"):
        table = open_table(path, Reading())
        numbers = table.take(range(len(table.names)), [], drop=False).numbers.tolist()
        rows = [(at, [repr(value).removesuffix(".0") for value in row]) for at, row in enumerate(numbers, 1)]
    elif suffix_of(path) == ".xlsx":
        rows = list(enumerate(read_sheet(path, None, notes), 1))
    else:
        text = read_text(path, limits.GRAPH_BYTES, encoding, notes) if text is None else text
        numbered = [
            (at, re.sub(r"\s+(\{.*\}|# .*)\s*$", "", line) if "{" in line or "#" in line else line)
            for at, line in enumerate(split_lines(path, text), 1)
            if line.strip() and not re.fullmatch("sep=.", line)
        ]
        # networkx writes a grid's agents as (0, 1), blank and all.
        lines = [
            (at, re.sub(r'(?<!")\([^()"]*\)(?!")', r'"\g<0>"', line) if line[0] == "(" else line)
            for at, line in numbered
            if not is_comment(line)
        ]
        doubtful = [(at, line) for at, line in numbered if re.match(r"[#%]\w", line)]
        sample = [re.sub(r'"[^"]*"|\{.*\}', "", line).strip() for _, line in lines[:200]]
        delimiter = next((mark for mark in ";,\t|" if 2 * sum(mark in line for line in sample) > len(sample)), SPACES)
        cut = [split_line(line, delimiter) for line in sample]
        if delimiter == "," and any(re.search(r"\d\s+\d", cell) for cells in cut for cell in cells):
            delimiter = "\t" if "\t" in sample[-1] else SPACES  # the commas are decimal marks
        rows = [
            (at, split_line(line, SPACES if delimiter == "\t" and "\t" not in line else delimiter))
            for at, line in lines
        ]
        rows = sorted(
            rows + _links_among_comments(rows, [(at, split_line(line, delimiter)) for at, line in doubtful], notes)
        )
    rows = [(at, [cell.strip() for cell in cells]) for at, cells in rows if "".join(cells).strip()]
    rows = rows if text else [row for row in rows if not is_comment(row[1][0])]
    margin = min((next(at for at, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    for _, cells in rows:
        del cells[:margin]
        while not cells[-1]:
            cells.pop()
    return rows


def _links_among_comments(rows: list[Row], comments: list[Row], notes: list[str]) -> list[Row]:
    """An agent may have a name like '#c', as channels and hashtags do."""
    known = {cell.strip() for _, cells in rows for cell in cells[:2]} if comments else set()
    links = []
    for line, cells in comments:
        first, second = (cell.strip() for cell in [*cells, ""][:2])
        if first in known and second:
            links.append((line, cells))
            notes.append(
                f"warning: line {line} starts like a comment, but is read as a link: {quoted(first)} is an agent"
            )
        elif second in known and first[1:] not in known and len(cells) == len(rows[-1][1]):
            notes.append(f"warning: line {line} is skipped as a comment. If it is a link, put its first name in quotes")
    return links


def check_orientation(path: Path, rows: list[Row], notes: list[str]) -> None:
    """PyTorch Geometric's edge_index has two rows, and a column for each link."""
    width = len(rows[0][1])
    if (
        len(rows) == 2
        and len(rows[1][1]) == width > 2
        and all(is_integer(_node(cell)) for _, cells in rows for cell in cells)
    ):
        doubt = f"the 2 rows may be two links with attributes, or the ends of {width} links"
        remedy = 'Transpose the table so that each row is a link, or set format = "edges" to read it as it is'
        if width > 3:
            raise InputError(f"{path}: {doubt}. {remedy}.")
        notes.append(f"warning: {doubt}, and are read as two. {remedy}")


def _number(path: Path, line: int, cell: str) -> float:
    numerator, _, denominator = cell.partition("/")
    value = to_number(numerator, "," if "," in cell else ".")
    divisor = to_number(denominator or "1")
    if value is None or not divisor:
        raise InputError(f"{path}, line {line}: {quoted(cell)} is not a number. Mend it.")
    return value / divisor


def _is_numeric(cells: Sequence[str]) -> bool:
    return all(looks_numeric(cell.partition("/")[0]) or to_number(cell) is not None for cell in cells)


def _without_titles(rows: list[Row], notes: list[str]) -> list[Row]:
    """Drop lines of words above and below a table of numbers, where their width shows that they are not rows."""
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    numeric = 2 * sum(_is_numeric(cells[1:2] or ["x"]) for _, cells in rows) > len(rows)

    def is_title(cells: Sequence[str]) -> bool:
        if len(cells) == 1:
            return not _is_numeric(cells) and width > 1 and (numeric or " " in cells[0])
        return numeric and not width - 1 <= len(cells) <= width and not any(map(looks_numeric, cells[:2]))

    kept = list(rows)
    for end in (0, -1):
        while len(kept) > 1 and is_title(kept[end][1]):
            notes.append(f"skipped as a title or a footer: line {kept.pop(end)[0]}")
    return kept


def as_matrix(path: Path, rows: list[Row], notes: list[str]) -> tuple[Array, list[str] | None]:
    """A square table, and the names on its margins if it has them."""
    if not rows:
        raise InputError(f"{path} is empty. It must hold a square table of numbers.")
    rows = _without_titles(rows, notes)
    names = None
    size = len(rows[-1][1])
    if (len(rows) == size + 1 and _could_be_names(rows[0][1])) or (len(rows) == size > 1 and _has_margins(rows)):
        names = rows[0][1][1 - len(rows) :]
        rows = rows[1:]
    if len(rows) == size - 1 and (names or not _is_numeric([cells[0] for _, cells in rows])):
        order = [cells[0] for _, cells in rows]
        names = names or order
        rows = [(line, cells[1:]) for line, cells in rows]
        if sorted(order) == sorted(names):
            rows = [rows[order.index(name)] for name in names]
        else:
            names = order  # as in R's V1, V2, ... above rows named 1, 2, ...
    elif names and all(re.fullmatch(r"(V|Var|X|col)\d+", name) for name in names):
        names = None
    for line, cells in rows:
        if len(cells) != len(rows):
            raise InputError(
                f"{path}, line {line}: {len(cells)} entries in a table of {len(rows)} rows. Make it square."
            )
    return np.array([[_number(path, line, cell) for cell in cells] for line, cells in rows]), names


def _has_margins(rows: Sequence[Row]) -> bool:
    """Whether the first row and column are names, rather than numbers with a damaged cell among them."""
    top = rows[0][1][1 - len(rows) :]
    side = [cells[0] for _, cells in rows[1:]]
    named_corner = len(rows[0][1]) == len(top) or not _is_numeric(rows[0][1][:1])
    return (
        named_corner
        and len(set(side)) == len(side)
        and (sorted(top) == sorted(side) or not any(map(looks_numeric, top)))
    )


def _could_be_names(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(is_integer(cell) or not looks_numeric(cell) for cell in cells)


def _named_ends(cells: Sequence[str], sure: bool = False) -> tuple[int, int] | None:
    keys = [re.sub(r"[\s_.-]", "", name_key(cell)) for cell in cells]
    for first, second in _ENDS[:_SURE_ENDS] if sure else _ENDS:
        if first in keys and second in keys:
            return keys.index(first), keys.index(second)
    return None


def looks_like_matrix(path: Path, rows: list[Row]) -> bool:
    if _named_ends(rows[0][1]):
        return False
    try:
        matrix, names = as_matrix(path, rows, [])
    except InputError:
        widths = [len(cells) for _, cells in rows]
        # A wide table of zeros and ones is a damaged matrix, and must not pass for an edge list.
        return min(widths[-3:]) > 3 and all(cell in ("0", "1", "0.0", "1.0") for _, c in rows[1:] for cell in c[1:3])
    size = len(matrix)
    linked = matrix != 0
    if size > 5 or (names and len(rows[-1][1]) > size > 1 and rows[0][1][-len(names) :] == names):
        return True
    # A few links with a few attributes are square too.
    ends_are_integers = bool((matrix[:, :2] == matrix[:, :2].round()).all())
    symmetric = size > 2 and bool((linked == linked.T).all()) and not matrix.diagonal().any()
    binary = (names is None or size > 3) and bool(np.isin(matrix, (0, 1)).all())
    return binary or symmetric or not ends_are_integers


def read_adjacency(path: Path, rows: list[Row], notes: list[str]) -> Drawn:
    matrix, names = as_matrix(path, rows, notes)
    names = names or [str(agent) for agent in range(len(matrix))]
    if len(set(names)) < len(names):
        names = [str(agent) for agent in range(len(matrix))]
        notes.append("the matrix repeats a label, so its agents are numbered")
    notes.append("format: matrix, with a link for each entry that is not 0")
    linked = matrix != 0
    one_sided = not np.tril(linked, -1).any() or not np.triu(linked, 1).any()
    edges = [(names[a], names[b]) for a, b in np.argwhere(linked).tolist()]
    return Drawn(edges, names, directed=not one_sided)


def _node(cell: str) -> str:
    """1.0 and 1.000e+00, as numpy writes them, are agent 1."""
    if re.fullmatch(r"\d+[.,]0|\d[.,]\d+e\+\d\d", cell) and (value := float(cell.replace(",", "."))).is_integer():
        return str(int(value))
    return cell


def read_edge_list(path: Path, rows: list[Row], header: bool | None, notes: list[str]) -> Drawn:
    heading = next((at for at, (_, cells) in enumerate(rows[:10]) if _named_ends(cells, sure=True)), 0)
    rows = _without_titles(rows[heading if header is not False else 0 :], notes)
    line, top = rows[0]
    ends = _named_ends(top) if header is not False else None
    elsewhere = {cell for _, cells in rows[1:] for cell in cells[:2]}
    if ends and not header and not _named_ends(top, sure=True) and elsewhere & {top[ends[0]], top[ends[1]]}:
        ends = None
    if header is None:
        header = bool(ends) or _is_header(path, rows, elsewhere)
        if header:
            notes.append(f"header: line {line}")
    rows = rows[1:] if header else rows
    if header and (not top[0] or (rows and len(top) == len(rows[0][1]) - 1 and ends)):  # pandas' index, R's row names
        shift = len(rows[0][1]) - len(top) if top[0] else 0
        ends = (ends[0] + shift, ends[1] + shift) if ends else (1, 2)
    first, second = ends or (0, 1)
    numbered = 10 * sum(is_integer(_node(cell)) for cell in elsewhere) > 8 * len(elsewhere)
    edges = []
    for line, cells in rows:
        if len(cells) <= max(first, second) or not cells[first] or not cells[second]:
            raise InputError(
                f"{path}, line {line}: a link needs two agents, but this has one. Mend or remove the line."
            )
        if not header and len(cells) > 2 and (not _is_numeric(cells[2:3]) if not numbered else len(cells) > 4):
            raise InputError(
                f"{path}, line {line}: {len(cells)} words are not one link. Quote names that have spaces, "
                'add a header, or set format = "adjacency-list".'
            )
        edges.append((_node(cells[first]), _node(cells[second])))
    kinds = {name_key(cell) for _, cells in rows for cell in cells[2:]}
    if header and "directed" in kinds:  # Gephi's Type column
        mutual = [
            (b, a) for (a, b), (_, cells) in zip(edges, rows, strict=True) if "undirected" in map(name_key, cells)
        ]
        return Drawn(edges + mutual, directed=True)
    return Drawn(edges)


def _is_header(path: Path, rows: Sequence[Row], elsewhere: set[str]) -> bool:
    line, top = rows[0]
    if len(rows) < 2 or len(top) < 2:
        return False
    if not top[0] or (not elsewhere & set(top[:2]) and not _is_numeric(top[:2])):
        return True  # as a link, it would be cut off from all the others
    if len(top) <= 3 and all(map(is_integer, top)) and top[0] != top[-1]:
        agents = int(top[0])
        links = int(top[-1])
        if links == len(rows) - 1 and agents == len(elsewhere):
            if len(top) != len(rows[1][1]) or links > agents + 1:
                return True
            raise InputError(
                f"{path}, line {line}: the first line may count the agents and links, or be a link. "
                "Set header = true if it counts them, or header = false if it is a link."
            )
    return False


def read_adjacency_list(rows: Sequence[Row]) -> Drawn:
    lists = [[cells[0].removesuffix(":"), *cells[1:]] for _, cells in rows]
    return Drawn([(first, other) for first, *others in lists for other in others], [cells[0] for cells in lists])


def read_positions(path: Path, rows: list[Row], radius: float, header: bool | None, notes: list[str]) -> Drawn:
    """Rows of id, x, y (and z), or of x and y alone."""
    rows = _without_titles(rows, notes) if rows else rows
    top = [name_key(cell) for cell in rows[0][1]] if rows else []
    if header or (header is None and top and not any(map(looks_numeric, top[1:]))):
        rows = rows[1:]
    if not rows:
        raise InputError(f"{path} has no positions. Give rows of id, x, y.")
    width = len(rows[0][1])
    if ("x" in top) != ("y" in top) or len(top) > width or (width == 2 and top[0].endswith(("id", "name"))):
        raise InputError(f"{path}, line {rows[0][0]}: a coordinate is missing. Each row must be id, x, y.")
    top = [""] * (width - len(top)) + top
    axes = [top.index(axis) for axis in "xyz" if axis in top]
    axes = axes if len(axes) > 1 else list(range(width > 2, width))
    label = next((at for at in range(width) if at not in axes and top[at]), None if 0 in axes else 0)
    places: dict[str, list[float]] = {}
    for line, cells in rows:
        if len(cells) != width or len(axes) not in (2, 3):
            raise InputError(f"{path}, line {line}: this row has {len(cells)} cells. Each row must be id, x, y.")
        name = str(len(places)) if label is None else _node(cells[label])
        if name in places:
            raise InputError(f"{path}, line {line}: {quoted(name)} has a position already. Give each id one row.")
        places[name] = [_number(path, line, cells[axis]) for axis in axes]
    names = list(places)
    edges = [(names[a], names[b]) for a, b in pairs_within(np.array(list(places.values())), radius)]
    return Drawn(edges, names, positions={name: (place[0], place[1]) for name, place in places.items()})
