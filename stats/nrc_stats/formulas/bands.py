"""cut(x, [...]): the band in which a number lies, as in pandas and R. A number that lies in none is missing."""

import ast
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_stats.formulas.arguments import arguments_of, items_of, number_of, truth_of

NO_BAND = -1.0


class Bands(NamedTuple):
    argument: ast.expr
    edges: list[float]
    labels: list[str]
    right: bool  # whether a band has its upper edge, or else its lower one
    include_lowest: bool  # whether the first band has its lower edge too

    @classmethod
    def of(cls, call: ast.Call) -> Self:
        given = arguments_of(call, "cut", ("x", "bins", "right", "labels", "include_lowest", "breaks"))
        written = given.get("bins", given.get("breaks"))
        edges = [number_of(item, "cut") for item in items_of(written)] if written else []
        if "x" not in given or len(edges) < 2 or {"bins", "breaks"} <= given.keys():
            raise InputError(
                "'cut' needs the edges of its bands. Taken from a site's rows, they would differ from site to site. "
                "Write it as in cut(age, [0, 50, 65, inf])."
            )
        if any(low >= high for low, high in pairwise(edges)) or len(edges) > limits.LEVELS + 1:
            raise InputError(f"the edges of 'cut' must rise, and give at most {limits.LEVELS} bands. Mend them.")
        right = truth_of(given.get("right"), "right", True)
        include_lowest = truth_of(given.get("include_lowest"), "include_lowest", False)
        labels = _given_labels(given["labels"], len(edges) - 1) if "labels" in given else _intervals(edges, right)
        if include_lowest and right and "labels" not in given:
            labels[0] = f"[{labels[0][1:]}"
        return cls(given["x"], edges, labels, right, include_lowest)

    def places(self, values: Array) -> Array:
        """Each value's band, counted from 0, or NO_BAND."""
        for edge in self.edges:  # single precision holds an edge such as 0.1 as a little more
            values = np.where(values == np.float32(edge), edge, values)
        places = np.searchsorted(self.edges, values, "left" if self.right else "right") - 1
        if self.include_lowest:
            places = np.where(values == self.edges[0], 0, places)
        return np.where(places < len(self.labels), places, NO_BAND)


def _intervals(edges: list[float], right: bool) -> list[str]:
    start, end = "(]" if right else "[)"
    return [f"{start}{low:.15g}, {high:.15g}{end}" for low, high in pairwise(edges)]


def _given_labels(node: ast.expr, count: int) -> list[str]:
    items = items_of(node)
    labels = [str(item.value).strip() for item in items if isinstance(item, ast.Constant)]
    if not (len(items) == len(set(labels)) == count and all(labels)):
        raise InputError(f"'cut' has {count} bands, and needs a label of its own for each. Write them in quotes.")
    return labels
