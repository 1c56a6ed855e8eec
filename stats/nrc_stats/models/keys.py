"""Checks a model's keys together: its family's, its formula, and those that say how a table is read."""

from dataclasses import replace
from typing import NamedTuple

from nrc_agent.common.errors import InputError
from nrc_agent.common.keys import Tables
from nrc_stats.formulas.formula import Formula
from nrc_stats.formulas.keys import checked_reading
from nrc_stats.formulas.parsing import parse_formula
from nrc_stats.models.family import DataFamily
from nrc_stats.tables.reading import Reading


class ModelKeys(NamedTuple):
    family: DataFamily
    reading: Reading
    formula: Formula | None


def checked_model(kind: str, family: DataFamily, given: Tables) -> ModelKeys:
    """`family` has its own keys from `given` already."""
    reading = checked_reading(given)
    formula = None if reading.formula is None else parse_formula(reading.formula)
    if formula:
        family = _with_formula(kind, family, formula, reading)
    family.check_roles([*family.roles(), *(formula.roles if formula else ())])
    return ModelKeys(family, reading, formula)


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
