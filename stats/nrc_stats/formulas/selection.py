"""Which of a table's columns a model uses, and as what."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.common.errors import DataError, InputError, listing, quoted, suggest
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Label
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.formula import Factor, Formula
from nrc_stats.tables.levels import declared_levels
from nrc_stats.tables.reading import SITE, Column, Reading
from nrc_stats.tables.table import Table


class Selection(NamedTuple):
    """Each factor that is a column as it stands has that column's number."""

    features: list[Factor]
    terms: list[list[str]] | None  # None where each feature is a term of its own
    response: Factor
    roles: dict[str, Factor]


def find(table: Table, column: Column, key: str) -> int:
    names = table.names
    if isinstance(column, int):
        width = len(names) - table.added
        if not -width <= column < width:
            raise InputError(
                f"{table.path}: {key} names column {column}, but there are {width}. Count from 0, "
                "or check the delimiter."
            )
        return column % width
    found = [at for at, name in enumerate(names) if name == column]
    found = found or [at for at, name in enumerate(names) if name_key(name) == name_key(column)]
    if len(found) > 1:
        raise InputError(
            f"{table.path}: columns {listing(found)} are all named {quoted(column)}. Rename or number them."
        )
    if not found:
        hint = (
            suggest(column, names) if table.named else "No header was found: use numbers from 0, or set header = true."
        )
        if any("\ufffd" in name or not name.isascii() for name in names) and any("cp1252" in n for n in table.notes):
            hint += ' The file is not UTF-8: set encoding, such as "cp1251".'
        if name_key(column) == SITE:
            hint = "Add it, with the name of each row's site."
        raise DataError(
            f"{table.path}: {key} names {quoted(column)}, but there is no such column. {hint}",
            f"it has no column {quoted(column)}. Check how that is spelt.",
        )
    return found[0]


def columns_of(factors: Iterable[Factor]) -> list[Column]:
    columns: list[Column] = []
    for factor in factors:
        if factor.column is None:
            columns += Expression(factor.expression).columns
        else:
            columns.append(factor.column)
    return columns


def columns_of_where(reading: Reading) -> list[str]:
    return Expression(reading.where).columns if reading.where else []


def names_in_use(reading: Reading, formula: Formula | None, roles: Mapping[str, Column]) -> list[str]:
    used = [reading.target, *(reading.features or ())]
    if formula:
        used = columns_of([formula.response, *formula.roles.values(), *(one for term in formula.terms for one in term)])
    used += columns_of_where(reading)
    return [column for column in (*used, *roles.values()) if isinstance(column, str)]


def plain(table: Table, column: Column, key: str) -> Factor:
    at = find(table, column, f"cost.{key}")
    return Factor(table.names[at], at)


def located(table: Table, factor: Factor, key: str = "cost.formula") -> Factor:
    places = [find(table, column, key) for column in columns_of([factor])]
    return factor if factor.column is None else replace(factor, column=places[0])


def select(
    table: Table, reading: Reading, formula: Formula | None, keys: Mapping[str, Column], classify: bool
) -> Selection:
    """`keys` has the columns with another role, such as the offset, by the key that names each.

    With `classify` the response has classes, which can be declared as a feature's levels can.
    """
    roles = {key: plain(table, column, key) for key, column in keys.items()}
    roles |= {key: located(table, factor) for key, factor in formula.roles.items()} if formula else {}
    response = located(table, formula.response) if formula else plain(table, reading.target, "target")
    named_by_role = columns_of([response, *roles.values()])
    aside = {column if isinstance(column, int) else find(table, column, "cost.formula") for column in named_by_role}
    aside |= {find(table, column, "cost.exclude") for column in reading.exclude or ()}
    aside |= {find(table, column, "cost.formula") for column in (formula.named if formula else ())}
    rest = [Factor(name, at) for at, name in enumerate(table.names) if at not in aside and not table.is_added(at)]
    if formula:
        terms = [[located(table, factor) for factor in term] for term in formula.terms]
        if formula.rest_at is not None:
            terms[formula.rest_at : formula.rest_at] = [[factor] for factor in rest]
        features = list({factor.name: factor for term in terms for factor in term}.values())
    else:
        features = rest if reading.features is None else [plain(table, at, "features") for at in reading.features]
        if len({factor.column for factor in features}) < len(features):
            raise InputError(f"{table.path}: cost.features names a column twice. List each once.")
    for role, factor in (("target", response), ("event", roles.get("event"))):
        if factor and factor.column is not None and factor.column in [feature.column for feature in features]:
            raise InputError(f"{table.path}: {quoted(factor.name)} is the {role} and a feature. Remove the feature.")
    if len(features) >= limits.DIMENSION:
        raise InputError(f"{table.path}: {len(features):,} features are over the limit of {limits.DIMENSION - 1:,}.")
    names = [[factor.name for factor in term] for term in terms] if formula else None
    if classify:
        response, *features = with_declared(table, reading, [response, *features], list(roles.values()))
    else:
        features = with_declared(table, reading, features, [response, *roles.values()])
    return Selection(features, names, response, roles)


def with_declared(
    table: Table, reading: Reading, features: list[Factor], others: Sequence[Factor] = ()
) -> list[Factor]:
    """Adds what cost.categorical, cost.levels and cost.reference say. Levels may also order a column in `others`."""
    declared: dict[Column | None, dict[str, object]] = {}
    given: dict[int, tuple[str, Column]] = {}  # A warning names a column as the user did, and so tells no other name.

    def declare(key: str, column: Column, **fields: object) -> None:
        at = find(table, column, f"cost.{key}")
        declared.setdefault(at, {}).update(fields)
        given.setdefault(at, (key, column))

    for name, levels in (reading.levels or {}).items():
        declare("levels", name, levels=[_as_label(level) for level in levels])
    for name, level in (reading.reference or {}).items():
        declare("reference", name, reference=_as_label(level))
    for column in reading.categorical or ():
        declare("categorical", column)
    expressions = filter(None, [reading.where, *(factor.expression for factor in (*features, *others))])
    ordered = {find(table, name, "cost.formula") for text in expressions for name in Expression(text).ordered}
    for at in sorted(given.keys() - {factor.column for factor in features} - ordered):
        key, column = given[at]
        shown = f"column {column}" if isinstance(column, int) else quoted(column)
        table.notes.append(f"warning: cost.{key} has no effect on {shown}, which is no feature")
    features = [
        replace(factor, categorical=True, **declared[factor.column]) if factor.column in declared else factor
        for factor in features
    ]
    for factor in features:
        if factor.levels is not None and not 0 < len(set(declared_levels(factor.levels))) == len(factor.levels):
            raise InputError(f"the levels declared for {quoted(factor.name)} are empty, or repeat. List each once.")
    return features


def _as_label(level: bool | float | str) -> Label:
    return level if isinstance(level, str) else float(level)
