"""From a scenario's [constraints] and cost.l1 to what each agent is told of them."""

from collections.abc import Mapping, Sequence
from math import inf, isinf, isnan
from typing import Any

from msgspec.structs import replace

from nrc_agent.common.errors import InputError, printable, quoted, suggest
from nrc_agent.common.keys import Tables
from nrc_agent.common.l1_weights import Weights, scaled_weights
from nrc_agent.constraints.records import Constraints, Linear, Nonlinear
from nrc_agent.constraints.resolve import region_of, rows_of
from nrc_protocol.control import Schema
from nrc_scenarios.schema import ConstraintsTable


def _numbers(key: str, given: Any) -> Any:
    if isinstance(given, dict):
        return {name: _numbers(key, value) for name, value in given.items()}
    if isinstance(given, list):
        return [_numbers(key, value) for value in given]
    if given is not None and isnan(float(given)):
        raise InputError(f"{key} holds nan. Write a number, or inf or -inf for no bound.")
    return None if given is None else float(given)


def deal_constraints(
    constraints: ConstraintsTable, l1: Weights, names: Sequence[str], nonlinear: Mapping[str, list[Nonlinear]]
) -> list[Constraints]:
    """For each agent. `nonlinear` has the constraints that came from Python, by their owner."""
    shared: list[Linear] = []
    own: dict[str, list[Linear]] = {name: [] for name in names}
    for at, row in enumerate(constraints.linear):
        key = f"constraints.linear[{at}]"
        owner = None if row.agent is None else printable(str(row.agent))
        if row.lower is None and row.upper is None:
            raise InputError(f"{key} has no lower and no upper, so it constrains nothing. Add one.")
        if owner is not None and owner not in own:
            raise InputError(f"{key}.agent: there is no agent {quoted(owner)}. {suggest(owner, names)}")
        lower, upper = _numbers(
            key, [-inf if row.lower is None else row.lower, inf if row.upper is None else row.upper]
        )
        name = printable(row.name or key) + (f" of agent {quoted(owner)}" if owner is not None else "")
        (shared if owner is None else own[owner]).append(Linear(name, row.a, lower, upper))
    bounds = (_numbers(f"constraints.{key}", getattr(constraints, key)) for key in ("lower", "upper"))
    common = replace(Constraints(l1, *bounds), linear=shared, any_private=any(own.values()) or any(nonlinear.values()))
    if not common.any_private:
        return [common] * len(names)
    return [replace(common, own_linear=own[name], own_nonlinear=nonlinear.get(name, [])) for name in names]


def check_fit(each: Sequence[Constraints], schema: Schema) -> None:
    """Refuse constraints that do not fit the variables, and shared ones that cannot hold."""
    region_of(each[0], schema)
    for own in each if each[0].any_private else ():
        rows_of(own.own_linear, schema)


def pooled(each: Sequence[Constraints]) -> Constraints:
    """As one machine would be told them. Those that are functions stay private, as they always are."""
    first = each[0]
    linear = [*first.linear, *(row for one in each for row in one.own_linear)]
    functions = [function for one in each for function in one.own_nonlinear]
    l1 = scaled_weights(first.l1, len(each))
    return Constraints(l1, first.lower, first.upper, linear, any_private=bool(functions), own_nonlinear=functions)


def stored(given: Any) -> Any:
    """With infinity as text, which JSON can hold."""
    if isinstance(given, dict):
        return {key: stored(value) for key, value in given.items()}
    if isinstance(given, list):
        return [stored(value) for value in given]
    return str(given) if isinstance(given, float) and isinf(given) else given


def without_private(tables: Tables) -> Tables:
    if "constraints" not in tables:
        return tables
    shared = [row for row in tables["constraints"].get("linear", ()) if "agent" not in row]
    return tables | {"constraints": tables["constraints"] | {"linear": shared}}
