"""Predictions for new rows, from a run's record alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as changed

from nrc.core.log.record import Record
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.user_text import name_key
from nrc_agent.costs.rows.table_cost import design_of
from nrc_protocol.control import Coding, Schema
from nrc_scenarios.cost_settings import cost_settings
from nrc_scenarios.schema import ByColumn, Cost, validate
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.formulas import doubts
from nrc_stats.formulas.factors import FactorValues
from nrc_stats.formulas.formula import Factor, Formula
from nrc_stats.formulas.selection import columns_of, find, located
from nrc_stats.models.family import DataFamily, Predictions
from nrc_stats.tables.formats import open_table
from nrc_stats.tables.loaded_table import LoadedTable, lacks_site
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table


@dataclass
class Predicted:
    columns: Predictions  # for the rows that are not `dropped`
    dropped: list[int]
    warnings: list[str]

    def with_gaps(self, column: Array | list[str], gap: object) -> list[object]:
        """A column with an entry for every row of the file."""
        dropped = set(self.dropped)
        values = iter(column.tolist() if isinstance(column, np.ndarray) else column)
        return [gap if row in dropped else next(values) for row in range(len(column) + len(dropped))]


def predict(record: Record, path: Path, own_form: bool) -> Predicted:
    """With `own_form` the file is not laid out as those of the fit were."""
    cost = cost_settings(validate(Cost, record.scenario["cost"], "cost")) if "data" in record.scenario["cost"] else None
    if not (cost and cost.table and isinstance(cost.family, DataFamily)):
        raise InputError("the run's cost has no data, so there is no model to predict with. Name a fit's folder.")
    if not (
        record.status == "converged" or (record.status == "round-limit" and not record.scenario["run"]["tolerance"])
    ):
        raise InputError(f"the run has not converged, so there is no model to predict with. {record.message}")
    family = cost.family
    formula = cost.table.formula
    reading = cost.table.reading
    schema = record.schema or Schema(record.variables)
    factors = _factors(schema, formula)
    offset = (formula.roles if formula else {}).get("offset")
    if isinstance(column := family.roles().get("offset"), int | str):
        offset = Factor(str(column), schema.roles.get("offset", column))
    offsets = [offset] if offset else []
    if own_form:
        reading = Reading(missing=reading.missing, missing_codes=reading.missing_codes, levels=reading.levels)
    if schema.dates is None:  # The coefficients are for dates as the files held them.
        reading = replace(reading, dates="stored")
    wanted = [str(name) for name in columns_of([*factors, *offsets])]
    table = open_table(path, reading, wanted)
    split = cost.table.split.column if isinstance(cost.table.split, ByColumn) else None
    if lacks_site(table, wanted) and isinstance(split, str) and name_key(split) in map(name_key, table.names):
        table = LoadedTable(table, find(table, split, "the site"))
    factors = [factor for factor in factors if not table.sparse or factor.expression or factor.column in table.names]
    factors, offsets = ([_located(table, factor) for factor in group] for group in (factors, offsets))
    values = FactorValues(table, factors, offsets, [], reading.missing == "drop", guess_levels=False)
    if len(values):
        _check_dates(path, [one.name for one in factors if not one.categorical], values.dates, schema.dates or [])
    data = Dataset([factor.name for factor in factors], None, values.features(), np.zeros(0), None)
    data.levels = {name: schema.levels[name] for name in values.levels}  # each row has its place among those
    data.codings = values.codings
    design = design_of(data.design(schema, family.spans_constant), family.has_intercept)
    blocks = np.array(record.x, dtype=float).reshape(len(family.block_names(schema.class_names)), -1)
    t = np.column_stack([design.times(block) + sum(map(values.numbers, offsets)) for block in blocks])
    warnings = [note.removeprefix("warning: ") for note in table.notes if note.startswith("warning: ")]
    warnings += doubts.of_some_rows(values.doubts)
    gaps = _among_all_rows(values.dropped, len(values), table)
    if gaps:
        warnings.append(f"{len(gaps):,} of the rows have missing values, and so no prediction")
    with np.errstate(over="ignore"):
        return Predicted(family.predict(t, schema), gaps, warnings)


def _check_dates(path: Path, numbers: Sequence[str], dates: Sequence[str], dates_of_fit: Sequence[str]) -> None:
    for name in numbers:
        if name in dates_of_fit and name not in dates:
            raise InputError(
                f"{path}: {quoted(name)} is no date, as it was in the fit. Save it as one, like 2020-01-31."
            )
        if name in dates and name not in dates_of_fit:
            raise InputError(f"{path}: {quoted(name)} is a date, but was a plain number in the fit. Save it as one.")


def _among_all_rows(dropped: list[int], used: int, table: Table) -> list[int]:
    """The places of the rows with no prediction, with the empty ones that the reader has passed over."""
    taken = used + len(dropped)
    blank = table.blank_rows(taken)
    place_of = np.delete(np.arange(taken + len(blank)), blank)
    return sorted([*blank, *place_of[dropped].tolist()])


def _factors(schema: Schema, formula: Formula | None) -> list[Factor]:
    """With the levels of the fit declared, so that any other is named."""
    written = {factor.name: factor for term in (formula.terms if formula else ()) for factor in term}
    return [
        changed(
            written.get(name, Factor(name, name)),
            categorical=name in schema.levels,
            levels=schema.levels.get(name),
            labels=schema.codings.get(name, Coding()).labels,
        )
        for name in schema.factor_names
    ]


def _located(table: Table, factor: Factor) -> Factor:
    for column in columns_of([factor]):
        find(table, column, "the model")
    return located(table, factor)
