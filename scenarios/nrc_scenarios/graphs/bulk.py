"""Refuses a graph file with too many links quickly, before a careful reader takes the time and the memory."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nrc_agent.common import limits
from nrc_scenarios.graphs.graph import check_size

_WORD = r"[^\s,;|\"]+"
_END = r"""["']?\s*[:=]?\s*["']?([^\s"',/}\]]+)"""
_MARKED_UP = re.compile(rf"source{_END}[^<\[\]{{}}]{{0,200}}?target{_END}")
_WIDE = 1_400  # a matrix of fewer agents cannot have too many links


def _listed(text: str) -> Iterator[tuple[str, str]]:
    """The first two words of each line; the two after, if the first is a running index."""
    sample = re.findall(rf'(?m)^"?({_WORD})', text[len(text) // 2 :][:20_000])[1:]
    counts = all(map(str.isdecimal, sample)) and set(np.diff([int(word[:18]) for word in sample])) == {1}
    skipped = rf'{_WORD}[ \t,;|"]+' if counts else ""
    return (
        (found[1], found[2])
        for found in re.finditer(rf'(?m)^(?![#%*])[ \t"]*{skipped}({_WORD})[ \t,;|"]+({_WORD})', text)
    )


def _adjacent(text: str) -> Iterator[tuple[str, str]]:
    for line in re.finditer(r"(?m)^[^#%\n]+", text):
        first, *others = line[0].split() or [""]
        yield from ((first, other) for other in others)


def _distinct_links(pairs: Iterator[tuple[str, str]], directed: bool) -> int:
    ends = np.fromiter(map(hash, chain.from_iterable(pairs)), np.int64)
    _, agents, uses = np.unique(ends, return_inverse=True, return_counts=True)
    links = agents.reshape(-1, 2)
    links = links[(links[:, 0] != links[:, 1]) & (uses[links].max(axis=1) > 1)]  # a header's words occur once
    links = links if directed else np.sort(links, axis=1)
    packed = np.sort(links[:, 0] * len(uses) + links[:, 1])
    return int(np.count_nonzero(np.diff(packed))) + 1


def _middle_line(text: str) -> list[str]:
    start = text.find("\n", len(text) // 2) + 1
    return re.findall(_WORD, text[start : text.find("\n", start)])


def check_bulk(text: str, kind: str | None, directed: bool) -> None:
    """It never counts more links than the reader would find."""
    if len(text) < 2 * limits.LINKS:
        return
    pairs: Iterator[tuple[str, str]] | None
    if kind in ("graphml", "gexf", "gml", "json"):
        pairs = (
            ((found[1], found[2]) for found in _MARKED_UP.finditer(text))
            if text.count("source") > limits.LINKS
            else None
        )
    elif kind == "adjacency-list":
        pairs = _adjacent(text)
    elif len(middle := _middle_line(text)) > _WIDE:
        entries = sum(len(re.findall(r"[1-9][^\s,;|]*", line[0])) for line in re.finditer(r"(?m)^[^#%\n]+", text))
        check_size(0, (entries - 3 * len(middle)) // (1 if directed else 2))  # less the diagonal and the margins
        return
    else:
        check_size(0, text.count("\n") // 4)  # a file may list each link both ways, with blank lines between
        pairs = _listed(text) if text.count("\n") >= limits.LINKS else None
    if pairs:
        check_size(0, _distinct_links(pairs, directed))
