"""A scenario's [cost], checked. The family and the reader of tables say which keys they have."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from nrc_agent.common.checking import checked_keys
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_agent.common.keys import Tables, key_names
from nrc_agent.costs.family import Family
from nrc_agent.costs.functions.python import Python
from nrc_scenarios.kinds import KINDS_WITHOUT_DATA, family_class, is_model
from nrc_scenarios.schema import ByColumn, ByDirichlet, Cost, cost_keys, unknown_key
from nrc_scenarios.splits import SPLITS

if TYPE_CHECKING:
    from nrc_stats.formulas.formula import Formula
    from nrc_stats.models.family import DataFamily
    from nrc_stats.tables.reading import Reading


def is_private(data: object) -> bool:
    return isinstance(data, dict) or "{agent}" in str(data)


@dataclass(frozen=True)
class TableSettings:
    data: str | dict[str, str]  # one file, or a pattern with {agent}, or each agent's file
    split: str | ByColumn | ByDirichlet
    reading: "Reading"
    formula: "Formula | None"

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

    @property
    def uses(self) -> dict[str, list[int]] | None:
        return self.family.uses if isinstance(self.family, Python) else None

    def resolved(self) -> Tables:
        keys = {"kind": self.kind, **vars(self.family)}
        if table := self.table:
            split = table.split if isinstance(table.split, str) else table.split.model_dump()
            keys |= {"data": table.data, "split": split, **vars(table.reading)}
        return {key: value for key, value in keys.items() if value is not None}


def _check_names(cost: Cost) -> None:
    """The keys of other kinds are looked up only if they are needed, since that loads statistics."""
    own = key_names(family_class(cost.kind)) if cost.kind in KINDS_WITHOUT_DATA else ()
    for key in cost.model_extra or {}:
        if key not in own and key not in cost_keys():
            raise InputError(unknown_key(f"cost.{printable(key)}", key, cost_keys()))


def _with_table(cost: Cost, family: "DataFamily") -> tuple[Family, TableSettings]:
    from nrc_stats.models.keys import checked_model

    if cost.data is None:
        raise InputError(f'cost.data is missing, and a {cost.kind} cost needs it. Add it, as in data = "table.csv".')
    family, reading, formula = checked_model(cost.kind, family, cost.model_extra or {})
    table = TableSettings(cost.data, cost.split, reading, formula)
    scatters_rows = not table.private and (cost.split in SPLITS or isinstance(cost.split, ByDirichlet))
    if family.cluster is not None and scatters_rows:
        raise InputError(
            f"cost.cluster needs each cluster's rows at one agent, but cost.split is {quoted(cost.split)}. "
            'Give each agent a file, or split by a column, as in { column = "hospital" }.'
        )
    return family, table


def cost_settings(cost: Cost) -> CostSettings:
    _check_names(cost)
    given = cost.model_extra or {}
    family = checked_keys(family_class(cost.kind), given)
    used = {"kind", *key_names(type(family))}
    table = None
    if is_model(family):
        family, table = _with_table(cost, family)
        used |= {"data", "split", *key_names(type(table.reading))}
    return CostSettings(cost.kind, family, table, sorted({*cost.model_fields_set, *given} - used))
