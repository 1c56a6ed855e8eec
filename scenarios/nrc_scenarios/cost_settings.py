"""A scenario's [cost], checked. The family and the reader of tables say which keys they have."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import create_model

from nrc_agent.common.errors import InputError, printable, quoted, suggest
from nrc_agent.common.keys import Keyed, key_names
from nrc_agent.costs import family_class
from nrc_agent.costs.family import DataFamily, Family
from nrc_agent.data.formats import FORMATS
from nrc_agent.data.formula import Formula
from nrc_agent.data.reading import Reading
from nrc_agent.data.where import checked_condition
from nrc_scenarios.formulas import parse_formula
from nrc_scenarios.schema import ByColumn, ByDirichlet, Cost, Section, Tables, cost_keys, unknown_key, validate
from nrc_scenarios.splits import SPLITS

K = TypeVar("K", bound=Keyed)


def is_private(data: object) -> bool:
    return isinstance(data, dict) or "{agent}" in str(data)


@dataclass(frozen=True)
class TableSettings:
    data: str | dict[str, str]  # one file, or a pattern with {agent}, or each agent's file
    split: str | ByColumn | ByDirichlet
    reading: Reading
    formula: Formula | None

    @property
    def private(self) -> bool:
        return is_private(self.data)


@dataclass(frozen=True)
class CostSettings:
    kind: str
    family: Family
    table: TableSettings | None  # for a DataFamily
    unused: list[str]  # keys that were given, and have no effect on this kind

    @property
    def drops(self) -> bool:
        return self.table is not None and self.table.reading.missing == "drop"

    def resolved(self) -> Tables:
        keys = {"kind": self.kind, **vars(self.family)}
        if table := self.table:
            split = table.split if isinstance(table.split, str) else table.split.model_dump()
            keys |= {"data": table.data, "split": split, **vars(table.reading)}
        return {key: value for key, value in keys.items() if value is not None}


@cache
def _section_of(keyed: type[Keyed]) -> type[Section]:
    keys: dict[str, Any] = {field.name: (field.type, field.default) for field in fields(keyed)}
    return create_model(keyed.__name__, __base__=Section, **keys)


def _checked(keyed: type[K], given: Tables) -> K:
    own = {key: value for key, value in given.items() if key in key_names(keyed)}
    made = keyed(**dict(validate(_section_of(cast(Any, keyed)), own, "cost")))
    try:
        made.check()
    except ValueError as error:
        raise InputError(f"cost.{error}. Change it.") from None
    return made


def checked_reading(given: Tables) -> Reading:
    reading = _checked(Reading, given)
    if reading.format not in (None, *FORMATS):
        raise InputError(f"cost.format cannot be {quoted(reading.format)}. {suggest(str(reading.format), FORMATS)}")
    if reading.where is not None:
        checked_condition(reading.where)
    return reading


def _with_formula(kind: str, family: DataFamily, formula: Formula, reading: Reading) -> DataFamily:
    for key in ("target", "features"):
        if getattr(reading, key) != getattr(Reading, key):
            raise InputError(f"cost.formula takes the place of cost.{key}. Remove one of them.")
    for key, written in (("offset", "offset(...)"), ("event", "Surv(...)")):
        if key in formula.roles and key not in family.role_keys:
            remedy = 'Use the kind, or the family, "cox"' if key == "event" else "Remove it"
            raise InputError(f"cost.formula has {written}, which a {kind} cost cannot take. {remedy}.")
        if key in formula.roles and key in family.roles():
            raise InputError(f"cost.formula has {written}, and cost.{key} is given too. Remove one of them.")
    if family.intercept and not formula.intercept:
        raise InputError("cost.formula leaves the intercept out, but cost.intercept is true. Remove one of them.")
    return family if formula.intercept else replace(family, intercept=False)


def cost_settings(cost: Cost) -> CostSettings:
    given = cost.model_extra or {}
    for key in given:
        if key not in cost_keys():
            raise InputError(unknown_key(f"cost.{printable(key)}", key, cost_keys()))
    family, table = _checked(family_class(cost.kind), given), None
    used = {"kind", *key_names(type(family))}
    if isinstance(family, DataFamily):
        if cost.data is None:
            raise InputError(
                f'cost.data is missing, and a {cost.kind} cost needs it. Add it, as in data = "table.csv".'
            )
        reading = checked_reading(given)
        formula = None if reading.formula is None else parse_formula(reading.formula)
        family = _with_formula(cost.kind, family, formula, reading) if formula else family
        family.check_roles([*family.roles(), *(formula.roles if formula else ())])
        table = TableSettings(cost.data, cost.split, reading, formula)
        if (
            family.cluster is not None
            and not table.private
            and (cost.split in SPLITS or isinstance(cost.split, ByDirichlet))
        ):
            raise InputError(
                f"cost.cluster needs each cluster's rows at one agent, but cost.split is {quoted(cost.split)}. "
                'Give each agent a file, or split by a column, as in { column = "hospital" }.'
            )
        used |= {"data", "split", *key_names(Reading)}
    return CostSettings(cost.kind, family, table, sorted({*cost.model_fields_set, *given} - used))
