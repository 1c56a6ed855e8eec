"""LIBSVM rows: a label, then index:value pairs."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.sparse import SparseMatrix
from nrc_agent.common.user_text import to_number
from nrc_stats.tables.dialect import is_comment
from nrc_stats.tables.table import Columns, Table

_ROW = re.compile(r"\s*[-+.\deE]+(\s+qid:\d+)?(\s+\d+:[-+.\deE]+)*\s*(#.*)?")


@dataclass
class SparseTable(Table):
    """The last column holds the labels."""

    cells: SparseMatrix = field(kw_only=True)

    def _columns(self, chosen: Sequence[int]) -> Array:
        return np.column_stack(
            [np.zeros((len(self.cells), 0)), *(self.cells.with_columns(np.array([at])).dense() for at in chosen)]
        )

    def take(self, numbers: Sequence[int], texts: Sequence[int], drop: bool) -> Columns:
        labels = [[f"{value:.15g}" for value in column] for column in self._columns(texts).T.tolist()]
        return Columns(self._columns(numbers), labels)

    def take_rows(
        self, features: Sequence[int], numbers: Sequence[int], texts: Sequence[int], drop: bool
    ) -> tuple[SparseMatrix, Columns]:
        return self.cells.with_columns(np.array(features, dtype=np.intp)), self.take(numbers, texts, drop)


def is_libsvm(lines: Sequence[str]) -> bool:
    head = [line for line in lines[:50] if line.strip() and not is_comment(line)]
    return any(":" in line for line in head) and all(map(_ROW.fullmatch, head))


def _entries(path: Path, number: int, words: Sequence[str]) -> dict[int, float]:
    """One row's values by index, with the label under -1."""
    entries: dict[int, float] = {}
    for place, word in enumerate(words):
        index, _, text = word.partition(":") if place else ("-1", "", word)
        value = to_number(text)
        if value is None or (place and (not index.isdecimal() or len(index) > 9 or int(index) in entries)):
            raise InputError(
                f"{path}, line {number}: {quoted(word)} is malformed or repeated. "
                "A LIBSVM row is a number, then index:value pairs."
            )
        if int(index) >= limits.DIMENSION:
            raise InputError(f"{path}, line {number}: index {index} is over the limit of {limits.DIMENSION:,}.")
        entries[int(index)] = value
    return entries


def parse_libsvm(path: Path, lines: Sequence[str], notes: list[str]) -> Table:
    counts = array("q")
    indices = array("q")
    values = array("d")
    for number, line in enumerate(lines, 1):
        if words := [word for word in line.partition("#")[0].split() if not word.startswith("qid:")]:
            entries = _entries(path, number, words)
            counts.append(len(entries))
            indices.extend(entries)
            values.extend(entries.values())
    columns = np.array(indices, dtype=np.intp)
    low = int(0 not in columns)
    high = int(columns.max(initial=0))
    notes.append(f"format: LIBSVM, with features {low} to {high} and then the label")
    names = [*map(str, range(low, high + 1)), "label"]
    rows = np.repeat(np.arange(len(counts)), counts)
    columns = np.where(columns < 0, len(names) - 1, columns - low)
    cells = SparseMatrix((len(counts), len(names)), rows, columns, np.array(values))
    return SparseTable(path, names, True, sparse=True, notes=notes, cells=cells)
