"""The families of costs, by the name that cost.kind gives them."""

from collections.abc import Mapping
from typing import Any

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import key_names
from nrc_agent.costs.cox import Cox
from nrc_agent.costs.family import Family
from nrc_agent.costs.functions.exponential import Exponential
from nrc_agent.costs.functions.python import Python
from nrc_agent.costs.functions.quadratic import Quadratic
from nrc_agent.costs.hinge import Hinge
from nrc_agent.costs.huber import Huber
from nrc_agent.costs.least_squares import LeastSquares
from nrc_agent.costs.logistic import Logistic
from nrc_agent.costs.multinomial import Multinomial
from nrc_agent.costs.poisson import Poisson
from nrc_agent.costs.quantile import Quantile
from nrc_agent.cvxpy.cost import Cvxpy

FAMILIES: dict[str, type[Family]] = {
    "logistic": Logistic,
    "huber": Huber,
    "least-squares": LeastSquares,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "cox": Cox,
    "quantile": Quantile,
    "hinge": Hinge,
    "exponential": Exponential,
    "quadratic": Quadratic,
    "python": Python,
    "cvxpy": Cvxpy,
}


def family_class(kind: str) -> type[Family]:
    if kind not in FAMILIES:
        raise InputError(f"cost.kind cannot be {quoted(kind)}. {suggest(kind, FAMILIES)}")
    return FAMILIES[kind]


def make_family(kind: str, keys: Mapping[str, Any]) -> Family:
    """The family with those of `keys` that are its own."""
    chosen = family_class(kind)
    try:
        family = chosen(**{key: keys[key] for key in key_names(chosen) if key in keys})
        family.check()
    except (ValueError, TypeError) as error:
        raise InputError(f"cost.{error}. Change it.") from None
    return family
