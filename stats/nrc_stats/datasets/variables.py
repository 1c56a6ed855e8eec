"""The variables of a description, at one site. Each keeps all its values, whatever the row's others lack."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_protocol.control import Checks, Coding, Doubt, Label, Schema
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.dataset import OF_A_CONDITION
from nrc_stats.datasets.loading import check_columns_in_use, open_for_use
from nrc_stats.datasets.usage import ColumnCheck, Usage, rows_in_file
from nrc_stats.formulas import doubts
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.factors import FactorValues, categorical_columns, declare_values
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.selection import columns_of, columns_of_where, find, located, with_declared
from nrc_stats.formulas.where import Where
from nrc_stats.tables.loaded_table import LoadedTable, lacks_site
from nrc_stats.tables.reading import Column, Reading

GROUPS = "by"  # in a schema, the key of the role; and with a colon, the start of the name of that variable


class Described(NamedTuple):
    """What is asked. The variable that gives the groups, if there is one, comes last."""

    variables: list[Factor]
    has_groups: bool
    reading: Reading

    @property
    def keys(self) -> list[str]:
        """A name for each, since one column may be described as a number and also give the groups."""
        names = [factor.name for factor in self.variables]
        return [*names[:-1], f"{GROUPS}: {names[-1]}"] if self.has_groups else names


class Variable(NamedTuple):
    values: Array  # NaN for a gap. Where there are levels, each row's place among them
    levels: list[Label] | None = None
    coding: Coding = Coding()
    is_date: bool = False


@dataclass
class Variables:
    described: Described
    variables: list[Variable]
    excluded: int = 0
    dropped: int = 0  # for which `where` is unknown
    doubts: dict[Doubt, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    checked: CheckedColumns = field(default_factory=CheckedColumns)
    usage: Usage | None = None

    @property
    def rows(self) -> int:
        return len(self.variables[0].values)

    def schema(self) -> Schema:
        """A variable with no value has an empty list of levels, and so no say in what kind it is."""
        named = dict(zip(self.described.keys, self.variables, strict=True))
        levels = {name: [] if np.isnan(one.values).all() else one.levels for name, one in named.items()}
        return Schema(
            variables=list(named),
            has_rows=self.rows > 0,
            warnings=self.warnings,
            levels={name: own for name, own in levels.items() if own is not None},
            codings={name: one.coding for name, one in named.items() if levels[name]},
            references={
                name: factor.reference
                for name, factor in zip(named, self.described.variables, strict=True)
                if factor.reference is not None
            },
            checks=Checks(self.checked.names, list(self.doubts)),
            dates=[name for name, one in named.items() if one.is_date],
            private_counts=True,
        )


def load_variables(
    path: Path, described: Described, site: str, split: Column | None = None, check: ColumnCheck | None = None
) -> Variables:
    """In a file for all sites, the column `split` has each row's site. `check` is as for `load_dataset`."""
    reading = described.reading
    wanted = [str(name) for name in columns_of(described.variables)]
    wanted += columns_of_where(reading)
    file = open_for_use(path, reading, wanted, check)
    if not file.names:
        return Variables(described, [Variable(np.zeros(0)) for _ in described.variables])
    site_column = None if split is None else find(file, split, "the site")
    named = site if site_column is None else site_column
    table = LoadedTable(file, named if lacks_site(file, wanted) else None)
    factors = with_declared(
        table, reading, [located(table, factor, "the description") for factor in described.variables]
    )
    check_columns_in_use(table, reading, factors, check)
    where = Where(table, reading.where, drop=True) if reading.where else None

    declare_values(table, factors)
    guessed = categorical_columns(table, factors)
    factors = [_with_kind(factor, factor.categorical or factor.column in guessed) for factor in factors]
    needed = _needed_columns(table, factors)
    if where:
        narrowed = where.narrow(*needed)
    else:
        narrowed = table
        table.load(*needed)
    found = _Found()
    variables = [_read(narrowed, factor, found) for factor in factors]
    used = rows_in_file(np.arange(len(variables[0].values)), where)
    categorical = [(factor, one.values) for factor, one in zip(factors, variables, strict=True) if factor.categorical]
    usage = Usage(table, used, categorical, where, needs_whole_rows=False)
    warnings = dict.fromkeys(note.removeprefix("warning: ") for note in table.notes if note.startswith("warning: "))
    return Variables(
        described._replace(variables=factors),
        variables,
        excluded=len(where.excluded) if where else 0,
        dropped=where.unknown if where else 0,
        doubts=where.with_own_doubts(found.doubts) if where else found.doubts,
        warnings=list(warnings),
        checked=CheckedColumns.of(found.checked, usage, site_column),
        usage=usage,
    )


def _with_kind(factor: Factor, is_categorical: bool) -> Factor:
    """Both levels of a condition are declared, so that no site tells whether any of its rows meets it."""
    if is_categorical and factor.levels is None and factor.expression and Expression(factor.expression).is_condition:
        return replace(factor, categorical=True, levels=OF_A_CONDITION)
    return replace(factor, categorical=is_categorical)


def _needed_columns(table: LoadedTable, factors: Sequence[Factor]) -> tuple[list[int], list[int]]:
    """As numbers, and as text."""
    numbers: list[int] = []
    texts: list[int] = []
    for factor in factors:
        if isinstance(factor.column, int):
            (texts if factor.categorical else numbers).append(factor.column)
        else:
            expression = Expression(factor.expression)
            numbers += [find(table, name, "the description") for name in expression.numbers]
            texts += [find(table, name, "the description") for name in expression.texts]
    return numbers, texts


@dataclass
class _Found:
    """What the checks of the data need, from all variables."""

    doubts: dict[Doubt, int] = field(default_factory=dict)
    checked: dict[str, Array] = field(default_factory=dict)


def _read(table: LoadedTable, factor: Factor, found: _Found) -> Variable:
    read = FactorValues(table, [factor], [], [], drop=True, guess_levels=False)

    def in_all_rows(known: Array) -> Array:
        values = np.full(len(read) + len(read.dropped), np.nan)
        values[read.rows] = known
        return values

    values = in_all_rows(np.asarray(read.features())[:, 0])
    found.doubts |= read.doubts
    found.checked |= {name: in_all_rows(column) for name, column in read.checked_columns().items()}
    numbers = read.number_columns()
    doubted = list(doubts.coded_gaps({table.names[at]: column for at, column in numbers.items()}))
    if isinstance(at := factor.column, int) and not factor.categorical:
        doubted += doubts.labelled_codes(table.names[at], numbers[at], table.stored(at).labels)
    table.notes += [f"warning: {text}" for text in doubted]
    is_date = bool(read.dates) and not factor.categorical
    return Variable(values, read.levels.get(factor.name), read.codings.get(factor.name, Coding()), is_date)
