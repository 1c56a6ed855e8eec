"""Graphs in the formats of graph tools: GraphML, GEXF, GML, Pajek, DOT and node-link JSON."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.parsers import expat

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_agent.common.toml_files import check_nesting
from nrc_scenarios.graphs.graph import Drawn, check_size, is_integer
from nrc_stats.tables.dialect import SPACES, split_line

_SIGNS = {
    "graphml": r"<graphml",
    "gexf": r"<gexf",
    "pajek": r"(?im)^\s*\*vertices\s",
    "gml": r"(?m)^\s*graph\s*\[\s*\w+\s+[^=\s]",
    "dot": r"(?im)^\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{",
    "json": r"\A\s*(\{\s*\"|\[\s*[\[{])",
}
_DOT_BYTES = 2**20  # pydot's parser is slow


def detect(text: str) -> str | None:
    found = {kind: match.start() for kind, sign in _SIGNS.items() if (match := re.search(sign, text[:20_000]))}
    return min(found, key=found.__getitem__, default=None)


def read_marked_up(path: Path, text: str, kind: str) -> Drawn:
    try:
        with warnings.catch_warnings(action="ignore"):
            return READERS[kind](path, text)
    except InputError:
        raise
    except Exception as error:  # these parsers report a damaged file with whatever error it leads to
        cause = f"no {error}" if isinstance(error, KeyError) else printable(str(error))[:200]
        raise InputError(f"{path}: this is not valid {kind} ({cause}). Mend it, or export it again.") from None


def _from_networkx(graph: Any) -> Drawn:
    return Drawn([(str(a), str(b)) for a, b in graph.edges()], [str(node) for node in graph], graph.is_directed())


def _xml(path: Path, text: str) -> Drawn:
    """GraphML and GEXF. networkx refuses mixed directions and odd attribute values, which do not matter here."""
    parser = expat.ParserCreate()
    drawn = Drawn([], directed=True)
    depth, graphs, one_way = 0, 0, list[bool]()  # the last has a default for each graph that is open

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, graphs
        depth = depth + 1
        tag = tag.rpartition(":")[2]
        if depth > limits.NESTING or tag == "hyperedge":
            cause = f"elements nest over the limit of {limits.NESTING} deep" if tag != "hyperedge" else "a hyperedge"
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}. Save plain nodes and edges.")
        if tag == "graph":
            graphs += not one_way
            if graphs > 1:
                raise InputError(
                    f"{path}, line {parser.CurrentLineNumber}: a second graph begins. Save one graph in the file."
                )
            default = attributes.get("edgedefault") or attributes.get("defaultedgetype")
            one_way.append(default.strip().lower() == "directed" if default else any(one_way[-1:]))
        elif tag == "node":
            drawn.nodes.append(attributes["id"])
        elif tag == "edge":
            a = attributes["source"]
            b = attributes["target"]
            own = (attributes.get("directed") or attributes.get("type") or "").strip().lower()
            drawn.edges += (
                [(a, b)] if (own in ("true", "1", "directed") if own else any(one_way[-1:])) else [(a, b), (b, a)]
            )

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if tag.rpartition(":")[2] == "graph":
            one_way.pop()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: XML entities are not expanded. Remove the DOCTYPE.")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.EntityDeclHandler = refuse_entity
    parser.Parse(text.lstrip(), True)
    return _with_known_ends(path, drawn)


def _with_known_ends(path: Path, drawn: Drawn) -> Drawn:
    known = set(drawn.nodes)
    for end in (end for edge in drawn.edges for end in edge if known and end not in known):
        raise InputError(f"{path}: a link names {quoted(end)}, which is not among the nodes. Add it, or mend the link.")
    return drawn


def _gml(path: Path, text: str) -> Drawn:
    import networkx

    check_nesting(path, text)
    # Files have parallel links without declaring a multigraph, and keys that clash once it is declared.
    text = re.sub(
        r'"[^"]*"|\b(?:multigraph|key)\s+[-\d.]+', lambda m: m[0].replace("\n", " ") if m[0][0] == '"' else "", text
    )
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = networkx.parse_gml(text, label="id")
    labels = {node: str(label).strip() for node, label in graph.nodes(data="label")}
    if all(map(is_integer, labels.values())) and len({int(label) for label in labels.values()}) == len(labels):
        graph = networkx.relabel_nodes(graph, labels)  # networkx keeps a node's name there, and numbers the ids itself
    return _from_networkx(graph)


def _pajek(path: Path, text: str) -> Drawn:
    """networkx needs a line for each vertex and merges repeated labels; Pajek does neither."""
    section = ""
    count = 0
    row = 0
    labels = {}
    pairs: list[tuple[int, int]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = split_line(line, SPACES)
        if not words or words[0].startswith(("%", "#")):
            continue
        try:
            if words[0].startswith("*"):
                section = words[0].lower()
                row = 0
                count = int(words[1]) if section == "*vertices" and not count else count
                check_size(count, 0)
                if section in ("*partition", "*vector"):
                    break
            elif section == "*vertices":
                labels[int(words[0])] = words[1] if len(words) > 1 else words[0]
            elif section == "*matrix":
                row += 1
                pairs += [(row, column) for column, word in enumerate(words, 1) if float(word)]
            elif section.startswith(("*edges", "*arcs")):
                others = [int(word) for word in (words[1:] if section.endswith("list") else [words[1]])]
                if not all(1 <= end <= count for end in (int(words[0]), *others)):
                    raise ValueError
                pairs += [(int(words[0]), other) for other in others]
                pairs += [(other, int(words[0])) for other in others if section.startswith("*edges")]
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: expected vertex numbers from 1 to {count}. Mend the line."
            ) from None
    names = [labels.get(vertex, str(vertex)) for vertex in range(1, count + 1)]
    names = names if len(set(names)) == count else [str(vertex) for vertex in range(1, count + 1)]
    return Drawn([(names[a - 1], names[b - 1]) for a, b in pairs], names, directed=True)


def _dot(path: Path, text: str) -> Drawn:
    import pydot

    check_nesting(path, text, "{", "}")
    if len(text) > _DOT_BYTES:
        raise InputError(
            f"{path}: DOT files are read up to a limit of 1 MiB. Save this one as an edge list or GraphML."
        )
    with contextlib.redirect_stdout(io.StringIO()) as complaint:
        graphs = pydot.graph_from_dot_data(text)
    if not graphs:
        raise ValueError(complaint.getvalue().strip().rpartition("\n")[2])
    if len(graphs) > 1:
        raise InputError(f"{path} holds {len(graphs)} graphs. Save one graph in the file.")
    drawn = Drawn([], directed=graphs[0].get_type() == "digraph")

    def visit(part: Any) -> list[str]:
        """Record a node's name or a subgraph's content, and return its nodes."""
        if not hasattr(part, "keys"):
            found = re.match(r'"((?:[^"\\]|\\.)*)"|[^:]*', str(part))
            assert found
            drawn.nodes.append(found[0] if found[1] is None else found[1].replace('\\"', '"'))
            return drawn.nodes[-1:]
        before = len(drawn.nodes)
        items = [item for kind in ("nodes", "edges", "subgraphs") for group in part[kind].values() for item in group]
        for item in sorted(items, key=lambda item: item.get("sequence") or 0):
            if "points" in item:
                tails, heads = (visit(end) for end in item["points"])
                drawn.edges += [(tail, head) for tail in tails for head in heads]
            elif "nodes" in item:
                visit(item)
            elif item["name"].lower() not in ("node", "edge", "graph"):
                visit(item["name"])
        return drawn.nodes[before:]

    visit(graphs[0].obj_dict)
    return drawn


def _json(path: Path, text: str) -> Drawn:
    check_nesting(path, text)
    content = json.loads(text)
    content = {"links": content} if isinstance(content, list) else content
    nodes = [
        str(node.get("id", node.get("name", place)) if isinstance(node, dict) else node)
        for place, node in enumerate(content.get("nodes", []))
    ]
    links = content["links" if "links" in content or "edges" not in content else "edges"]
    ends = [(link["source"], link["target"]) if isinstance(link, dict) else (link[0], link[1]) for link in links]
    flat = [end for pair in ends for end in pair]
    if not {str(end) for end in flat} <= set(nodes) and all(type(end) is int and 0 <= end < len(nodes) for end in flat):
        nodes = nodes if len(set(nodes)) == len(nodes) else [str(place) for place in range(len(nodes))]
        ends = [(nodes[a], nodes[b]) for a, b in ends]  # D3 refers to nodes by their place
    return _with_known_ends(path, Drawn([(str(a), str(b)) for a, b in ends], nodes, bool(content.get("directed"))))


READERS: dict[str, Callable[[Path, str], Drawn]] = {
    "graphml": _xml, "gexf": _xml, "gml": _gml, "pajek": _pajek, "dot": _dot, "json": _json,
}  # fmt: skip
