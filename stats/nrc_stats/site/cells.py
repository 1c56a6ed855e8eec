"""The rule min_cell. A *small cell* has few rows, but not none. With the rule `person`, people count in place of rows.

A site counts its own cells, unless it has chosen count_cells = "pooled". Its offer then names its tables of cells, all
sites add their counts under masks, and it checks the totals of the cells in which it has rows. A site adds only to a
table that the request gives it too, so an analyst can have nothing else counted. Whatever the sites cannot lay out
alike, such as a column with the two values 10 and 20, is still counted at the site.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError, quoted
from nrc_agent.common.sparse import Indices
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Coding, Label, Schema
from nrc_protocol.errors import ProtocolError
from nrc_protocol.study import CellTable
from nrc_stats.analyses.base import Cells, Levels
from nrc_stats.site.rules import RuleBroken
from nrc_stats.tables.levels import agreed_places

_MOST_POOLED_CELLS = 1_000_000  # Their totals still fit in one order.
_OR_POOLED = ' Or the site can choose count_cells = "pooled", which counts each cell over all sites.'


def count_by_cell(cells: Indices, people: Indices | None, size: int = 0) -> Array:
    """`cells` has each row's cell, and `people` its person. Both are numbered from 0."""
    if people is not None and len(cells):
        everyone = people.max() + 1
        cells = np.unique(cells * everyone + people) // everyone
    return np.bincount(cells, minlength=size).astype(float)


@dataclass
class _Declared:
    cells: Cells
    people: Indices | None

    def _rows_in_cells(self) -> tuple[list[Array], Indices | None]:
        columns = [one.places if isinstance(one, Levels) else one for one in self.cells.columns]
        is_inside = ~np.logical_or.reduce([np.isnan(column) for column in columns])
        return [column[is_inside] for column in columns], None if self.people is None else self.people[is_inside]

    def smallest(self) -> float:
        """Returns the count of this site's smallest cell that has any row."""
        columns, people = self._rows_in_cells()
        cells = np.zeros(len(columns[0]), dtype=np.intp)
        for column in columns:
            values, places = np.unique(column, return_inverse=True)
            cells = np.unique(cells * len(values) + places, return_inverse=True)[1] if len(columns) > 1 else places
        return float(count_by_cell(cells, people).min(initial=np.inf))

    def table(self) -> CellTable | None:
        """Returns None if its numbers have no place in a table that all sites share."""
        name, axes, cause, largest = self.cells
        numbers = (column[~np.isnan(column)] for column in axes if not isinstance(column, Levels))
        if not all(np.isin(column, np.arange(-1, largest + 1)).all() for column in numbers):
            return None
        factors = tuple(name_key(one.factor) if isinstance(one, Levels) else "" for one in axes)
        return CellTable(name_key(f"{name}: {cause}"), factors, largest)

    def counts(self, table: CellTable, own: Schema, agreed: Schema) -> Array | None:
        """Returns None if the agreed levels lack one of this site's."""
        columns, people = self._rows_in_cells()
        places = []
        for axis, column in zip(self.cells.columns, columns, strict=True):
            place = column.astype(np.intp)
            if isinstance(axis, Levels):
                among_agreed = _among_agreed(axis.factor, own, agreed)
                if (among_agreed < 0).any():
                    return None
                place = np.append(among_agreed, -1).astype(np.intp)[place]
            places.append(place + 1)
        shape = _shape_of(table, agreed)
        return count_by_cell(np.asarray(np.ravel_multi_index(places, shape)), people, prod(shape))

    def refusal(self, advice: str = "") -> RuleBroken:
        name = self.cells.name
        usual = f"some value of {quoted(name)} has too few rows. Merge it with another, with ifelse or cut."
        return RuleBroken("min_cell", (self.cells.cause or usual) + advice, name)


def _is_response(factor: str, schema: Schema) -> bool:
    return schema.classes is not None and name_key(factor) == name_key(schema.response or "")


def _levels_of(factor: str, schema: Schema) -> list[Label]:
    if _is_response(factor, schema):
        return schema.classes or []
    return next((levels for name, levels in schema.levels.items() if name_key(name) == name_key(factor)), [])


def _among_agreed(factor: str, own: Schema, agreed: Schema) -> Array:
    fold = name_key if _is_response(factor, own) else str.strip
    return agreed_places(_levels_of(factor, own), own.codings.get(factor, Coding()), _levels_of(factor, agreed), fold)


def _shape_of(table: CellTable, agreed: Schema) -> list[int]:
    """Each axis starts with a place for -1."""
    return [1 + (len(_levels_of(factor, agreed)) if factor else table.largest + 1) for factor in table.factors]


class CellRule:
    """Applies the rule to one request. It is never pooled for one that would show a site's own results."""

    def __init__(self, least: int, is_pooled: bool, may_be_pooled: bool) -> None:
        self._least = least
        self._is_pooled = is_pooled and may_be_pooled
        self._advice = _OR_POOLED if may_be_pooled else ""
        self._declared: dict[CellTable, _Declared] = {}
        self._small: list[CellTable] = []  # These wait for their totals.
        self._counted: dict[CellTable, tuple[int, Array]] = {}  # Each has its start in the term, and its counts.
        self._size = 0

    def check(self, cells: Cells, people: Indices | None) -> None:
        declared = _Declared(cells, people)
        table = declared.table()
        if table:
            self._declared[table] = declared
        if declared.smallest() >= self._least:
            return
        if not (table and self._is_pooled):
            raise declared.refusal(self._advice if table else "")
        self._small.append(table)

    @property
    def tables(self) -> list[CellTable]:
        """The site asks for all its tables, so that its offer does not show which have small cells."""
        return list(self._declared) if self._is_pooled else []

    def term(self, tables: Sequence[CellTable], own: Schema, agreed: Schema) -> Array:
        sizes = [prod(_shape_of(table, agreed)) for table in tables]
        if sum(sizes) > _MOST_POOLED_CELLS:
            raise PublicInputError(
                f"the request has over {_MOST_POOLED_CELLS:,} cells to count over all sites. Ask for fewer at a time."
            )
        term = np.zeros(sum(sizes))
        start = 0
        for table, size in zip(tables, sizes, strict=True):
            counts = self._declared[table].counts(table, own, agreed) if table in self._declared else None
            if counts is not None:
                term[start : start + size] = counts
                self._counted[table] = start, counts
            start += size
        self._size = len(term)
        return term

    def check_totals(self, totals: Array) -> None:
        if len(totals) != self._size:
            raise ProtocolError("the counts of cells do not fit the request")
        for table in self._small:
            if table not in self._counted:
                raise self._declared[table].refusal()
            start, own = self._counted[table]
            if not (totals[start : start + len(own)][own > 0] >= self._least).all():
                raise self._declared[table].refusal()
