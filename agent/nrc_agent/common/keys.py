"""Methods and families of costs are dataclasses whose fields are their scenario keys."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import isfinite
from typing import Any

Tables = dict[str, Any]  # A table of keys, as TOML or JSON gives it, before it is checked.
Overrides = Mapping[str, Any]  # It has new values by their dotted keys, such as "run.rounds".


@dataclass(frozen=True)
class Keyed:
    def check(self) -> None:
        """Raise ValueError, starting with the key's name, if a key is out of range. `require` does that."""
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), float) and not isfinite(value):
                raise ValueError(f"{field.name} is {value}, but must be finite")

    def require(self, key: str, holds: bool, rule: str) -> None:
        """Refuse the value of `key` unless `holds`. `rule` completes "but must be ...", as in "above 0"."""
        if not holds:
            raise ValueError(f"{key} is {getattr(self, key)}, but must be {rule}")


def key_names(keyed: type[Keyed]) -> list[str]:
    return [field.name for field in fields(keyed)]


_TOLERANCE_NAMES = ("tol", "atol", "rtol", "xtol", "ftol", "gtol", "abstol", "reltol", "epsabs", "epsrel", "accuracy")
_ROUNDS_NAMES = ("maxiter", "maxiters", "maxiterations", "maxit", "iterations", "iters", "niter", "maxrounds")


def run_key_for(name: str) -> str | None:
    """Returns the key that is meant by the name that other solvers give to a tolerance or a limit on iterations."""
    letters = name.lower().replace("_", "").replace("-", "")
    if letters in _TOLERANCE_NAMES:
        return "run.tolerance"
    return "run.rounds" if letters in _ROUNDS_NAMES else None
