"""From a file to a Dataset."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, PublicInputError, quoted
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Doubt
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.usage import ColumnCheck, ColumnsInUse, Usage, rows_in_file
from nrc_stats.formulas import doubts
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.factors import FactorValues
from nrc_stats.formulas.formula import Factor, Formula
from nrc_stats.formulas.selection import Selection, columns_of, columns_of_where, find, names_in_use, select
from nrc_stats.formulas.where import Where
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.formats import open_table
from nrc_stats.tables.levels import Stored, coding_of, is_identifier
from nrc_stats.tables.loaded_table import LoadedTable, lacks_site
from nrc_stats.tables.reading import ALL_COLUMNS, Column, Reading
from nrc_stats.tables.table import Table


def load_dataset(
    path: Path,
    reading: Reading,
    classify: bool,
    roles: Mapping[str, Column] | None = None,
    formula: Formula | None = None,
    site: str | None = None,
    check: ColumnCheck | None = None,
) -> Dataset:
    """With `classify` the response holds classes. `roles` has further columns, by the keys that name them.

    `site` is the name of the site whose file it is. In a file for all sites, the role "split" has each row's.
    `check` is told the names of the columns in use, before any is read.
    """
    roles = roles or {}
    wanted = names_in_use(reading, formula, roles)
    file = open_for_use(path, reading, wanted, check)
    if not file.names:
        return Dataset.empty(classify)
    try:
        own_site = find(file, roles["split"], "cost.split") if "split" in roles else site
        table, where = _rows_and_site(file, reading, wanted, own_site, is_checked=check is not None)
        chosen = select(table, reading, formula, roles, classify)
    except InputError:
        file.take([], [], drop=False)  # damaged rows, if there are any, are the deeper cause
        raise
    others = [factor for key, factor in chosen.roles.items() if key != "cluster"]
    factors = [chosen.response, *chosen.features, *others]
    check_columns_in_use(table, reading, factors, check, chosen.roles.get("cluster"))
    data = _take(table, chosen, classify, reading.missing == "drop", where)
    if not check:
        data.usage = None
    doubted = list(doubts.repeated_names([*data.names, *([] if formula else [chosen.response.name])]))
    by_default = formula.rest_at is not None if formula else reading.features is None
    if data.names and by_default and not isinstance(data.features, SparseMatrix) and data.names[0] not in data.levels:
        doubted += doubts.row_counter(data.names[0], data.features[:, 0])
    data.notes += [f"warning: {doubt}" for doubt in doubted]
    return data


def open_for_use(path: Path, reading: Reading, wanted: Sequence[str], check: ColumnCheck | None) -> Table:
    """Opens a file of which the `wanted` columns will be used.

    Those names help to find the header, but not where a site checks them. There they come from an analyst, who could
    otherwise choose another row as the header, and with it the very names that are checked.
    """
    return open_table(path, reading, () if check else wanted)


def _rows_and_site(
    file: Table, reading: Reading, wanted: Sequence[str], site: Column | None, is_checked: bool
) -> tuple[Table, Where | None]:
    """The table with a column for the site, if that is among the `wanted` ones; and what picks its rows."""
    site = site if lacks_site(file, wanted) else None
    if reading.where is None:
        is_read_again = is_checked and not file.sparse
        return (LoadedTable(file, site) if is_read_again or site is not None else file), None
    table = LoadedTable(file, site)
    return table, Where(table, reading.where, reading.missing == "drop")


def check_columns_in_use(
    table: Table, reading: Reading, factors: Sequence[Factor], check: ColumnCheck | None, cluster: Factor | None = None
) -> None:
    """The factors have been located."""
    columns = [*columns_of(factors), *columns_of_where(reading)]
    used = {column if isinstance(column, int) else find(table, column, "cost.where") for column in columns}
    only_clusters = {cluster.column} - used if cluster and isinstance(cluster.column, int) else set[int]()
    used |= only_clusters
    if check:
        names = table.names
        check(ColumnsInUse([names[at] for at in sorted(used)], names, [names[at] for at in only_clusters]))
    for name in table.missing_codes if isinstance(table.missing_codes, dict) else ():
        if name != ALL_COLUMNS and find(table, name, "cost.missing_codes") not in used:
            table.notes.append(f"warning: cost.missing_codes has no effect on {quoted(name)}, which is not in use")


def _is_read_as_text(table: Table, response: Factor) -> bool:
    """For a response with classes."""
    if not isinstance(response.column, int):
        return Expression(response.expression).is_categorical
    has_categories = table.stored(response.column).categories is not None
    is_named = response.levels is not None or isinstance(response.reference, str)
    return has_categories or is_named or table.is_worded(response.column)


def _take(table: Table, chosen: Selection, classify: bool, drop: bool, where: Where | None) -> Dataset:
    response = chosen.response
    roles = dict(chosen.roles)
    worded = classify and _is_read_as_text(table, response)
    for factor in roles.values() if classify else (response, *roles.values()):
        _check_is_number(factor)
    as_text = {key: roles.pop(key) for key in ("split", "cluster") if key in roles}
    numbers = list(roles.values()) if worded else [response, *roles.values()]
    texts = [response, *as_text.values()] if worded else list(as_text.values())
    values = FactorValues(table, chosen.features, numbers, texts, drop, narrow=where.narrow if where else None)
    complete_rows = len(values)
    if "weights" in roles:
        _keep_weighted_rows(table, values, roles["weights"])
    data = Dataset([factor.name for factor in chosen.features], response.name, values.features(), np.zeros(0), None)
    data.dropped = len(values.dropped) + (where.unknown if where else 0)
    data.excluded = complete_rows - len(values) + (len(where.excluded) if where else 0)
    data.notes = table.notes
    data.terms = chosen.terms
    data.levels = values.levels
    data.codings = values.codings
    data.dates = [name for name in values.dates if name not in values.levels] if table.reads_dates else None
    if len(set(map(name_key, data.names))) < len(data.names) and data.levels:
        raise InputError(f"{table.path}: {next(doubts.repeated_names(data.names))}.")
    data.sparse = table.sparse and chosen.terms is None and not data.levels
    with_levels = [*chosen.features, *([response] if classify else [])]
    data.references = {one.name: one.reference for one in with_levels if one.reference is not None}
    data.roles = {key: values.numbers(factor) for key, factor in roles.items()}
    data.role_names = {key: factor.name for key, factor in roles.items()}
    data.groups = values.texts(as_text["split"]) if "split" in as_text else []
    if cluster := as_text.get("cluster"):
        data.roles["cluster"] = _numbered(values.texts(cluster))
        data.role_names["cluster"] = cluster.name
    if worded:
        _take_worded_classes(data, values, response)
    elif classify:
        _take_numbered_classes(data, values, response, table)
    else:
        data.response = values.numbers(response, exact_decimals="event" in roles)
    data.usage = _usage(data, table, chosen, rows_in_file(values.rows, where), where)
    _note_checks(data, values, chosen)
    _note_doubts(data, values, table, chosen)
    if where:
        data.doubts = where.with_own_doubts(data.doubts)
    return data


def _check_is_number(factor: Factor) -> None:
    expression = Expression(factor.expression) if factor.expression else None
    if expression and expression.bands:
        raise PublicInputError(f"{quoted(factor.name)} gives bands, where a number is due. Leave out the cut.")
    if expression and expression.gives_text:
        raise PublicInputError(f"{quoted(factor.name)} gives text, where a number is due. Put numbers in its branches.")


def _numbered(cells: Sequence[str]) -> Array:
    """Equal cells get one number. Their values, which may be identifiers, are not kept."""
    number_of: dict[str, int] = {}
    return np.array([number_of.setdefault(cell.strip(), len(number_of)) for cell in cells], dtype=float)


def _keep_weighted_rows(table: Table, values: FactorValues, factor: Factor) -> None:
    weights = values.numbers(factor)
    if (weights < 0).any():
        raise DataError(
            f"{table.path}: the weights {quoted(factor.name)} hold {weights.min():g}. "
            "Each says how often its row counts, so use numbers of at least 0.",
            f"the weights {quoted(factor.name)} are negative in some rows. Leave those out with where.",
        )
    values.keep(weights)


def _take_worded_classes(data: Dataset, values: FactorValues, response: Factor) -> None:
    """Spam and spam are one class."""
    data.response, data.classes, data.codings[response.name] = values.coded(response, name_key)
    written = sorted(set(values.texts(response))) if response.levels is None else map(show_label, response.levels)
    data.spellings = {name_key(text): text.strip() for text in written if name_key(text) in data.classes}


def _take_numbered_classes(data: Dataset, values: FactorValues, response: Factor, table: Table) -> None:
    numbers = values.numbers(response)
    classes = np.unique(numbers)
    data.response = np.searchsorted(classes, numbers).astype(float)
    data.classes = classes.tolist()
    stored = table.stored(response.column) if isinstance(response.column, int) else Stored()
    level_of = {show_label(one): one for one in data.classes}
    data.codings[response.name] = coding_of(data.classes, level_of, Stored(labels=stored.labels), are_codes=False)


def _usage(data: Dataset, table: Table, chosen: Selection, used: Indices, where: Where | None) -> Usage:
    features = data.features
    categorical = [
        (factor, features[:, at])
        for at, factor in enumerate(chosen.features)
        if factor.name in data.levels and not isinstance(features, SparseMatrix)
    ]
    if data.classes is not None:
        categorical.append((chosen.response, data.response))
    return Usage(table, used, categorical, where, needs_whole_rows=True)


def _note_checks(data: Dataset, values: FactorValues, chosen: Selection) -> None:
    assert data.usage
    columns = values.checked_columns()
    columns.pop(data.role_names.get("weights", ""), None)  # sites sample at their own rates
    if data.classes is not None:  # they are compared as levels are
        columns.pop(chosen.response.name, None)
    split = chosen.roles["split"].column if "split" in chosen.roles else None
    data.checked = CheckedColumns.of(columns, data.usage, split if isinstance(split, int) else None)


def _outcomes_among_terms(table: Table, chosen: Selection) -> Iterator[str]:
    """Yields the time or the event of a survival model, if the terms have all the columns that it is made from."""

    def places(factors: Sequence[Factor]) -> set[int]:
        return {one if isinstance(one, int) else find(table, one, "cost.formula") for one in columns_of(factors)}

    in_terms = places(chosen.features)
    return (one.name for one in (chosen.response, chosen.roles["event"]) if places([one]) <= in_terms)


def _note_doubts(data: Dataset, values: FactorValues, table: Table, chosen: Selection) -> None:
    columns = values.number_columns()
    data.conditions = values.conditions()
    data.doubts = values.doubts
    for name in _outcomes_among_terms(table, chosen) if "event" in chosen.roles else ():
        data.doubts[Doubt(doubts.OUTCOME, name)] = len(values)

    found = list(doubts.coded_gaps({table.names[at]: column for at, column in columns.items()}))
    for at in (one.column for one in chosen.features if one.name not in data.levels):
        if isinstance(at, int) and at in columns:
            found += doubts.labelled_codes(table.names[at], columns[at], table.stored(at).labels)
    if empty := values.empty_columns():
        event = chosen.roles.get("event")
        worded = table.without_numbers(empty)
        for at in empty:
            is_event = event is not None and event.column == at
            found.append(
                doubts.only_text(table.names[at], is_event) if at in worded else doubts.only_gaps(table.names[at])
            )
    data.notes += [f"warning: {doubt}" for doubt in found]

    for at, column in columns.items():
        labels = table.stored(at).labels or {}
        present = [(code, labels[code]) for code in np.unique(column).tolist() if code in labels] if labels else []
        is_class = data.classes is not None and at == chosen.response.column
        if present and not (is_class or is_identifier(len(present), len(column))):
            data.value_labels[table.names[at]] = present
