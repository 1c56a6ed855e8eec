"""The families of costs, by the name that cost.kind gives them. Statistics is loaded only for a model of data."""

from typing import TYPE_CHECKING, TypeGuard

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Tables, key_names
from nrc_agent.costs.family import Family
from nrc_agent.costs.functions.exponential import Exponential
from nrc_agent.costs.functions.python import Python
from nrc_agent.costs.functions.quadratic import Quadratic
from nrc_agent.costs.share import Share
from nrc_agent.costs.source import CostSource
from nrc_agent.cvxpy.cost import Cvxpy

if TYPE_CHECKING:
    from nrc_stats.models.family import DataFamily

KINDS_WITHOUT_DATA: dict[str, type[Family]] = {
    "exponential": Exponential,
    "quadratic": Quadratic,
    "python": Python,
    "cvxpy": Cvxpy,
}


def all_families() -> dict[str, type[Family]]:
    from nrc_stats.models import MODELS

    return {**MODELS, **KINDS_WITHOUT_DATA}


def family_class(kind: str) -> type[Family]:
    families = KINDS_WITHOUT_DATA if kind in KINDS_WITHOUT_DATA else all_families()
    if kind not in families:
        raise InputError(f"cost.kind cannot be {quoted(kind)}. {suggest(kind, families)}")
    return families[kind]


def make_family(kind: str, keys: Tables) -> Family:
    """Returns the family with those of `keys` that are its own."""
    chosen = family_class(kind)
    try:
        family = chosen(**{key: keys[key] for key in key_names(chosen) if key in keys})
        family.check()
    except (ValueError, TypeError) as error:
        raise InputError(f"cost.{error}. Change it.") from None
    return family


def is_model(family: Family) -> "TypeGuard[DataFamily]":
    return family.has_table


def open_share(share: Share, agent: str) -> CostSource:
    return make_family(share.kind, share.keys).source(share, agent)
