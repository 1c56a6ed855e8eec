"""The methods, by name."""

from dataclasses import MISSING, fields
from typing import Any

from nrc_agent.errors import InputError, quoted, suggest
from nrc_agent.methods.admm import Admm
from nrc_agent.methods.base import Method
from nrc_agent.methods.dcm import Dcm
from nrc_agent.methods.dsm import Dsm
from nrc_agent.methods.extra import Extra
from nrc_agent.methods.fnrc import Fnrc
from nrc_agent.methods.gdc import Gdc
from nrc_agent.methods.gradient_tracking import GradientTracking
from nrc_agent.methods.guarded import Guarded
from nrc_agent.methods.jc import Jc
from nrc_agent.methods.nids import Nids
from nrc_agent.methods.nrc import Nrc
from nrc_agent.methods.robust import Robust
from nrc_agent.usercode import load_object

METHODS: dict[str, type[Method]] = {
    "guarded": Guarded,
    "nrc": Nrc,
    "fnrc": Fnrc,
    "jc": Jc,
    "gdc": Gdc,
    "robust": Robust,
    "admm": Admm,
    "dsm": Dsm,
    "dcm": Dcm,
    "gradient-tracking": GradientTracking,
    "extra": Extra,
    "nids": Nids,
}


def method_class(name: str, folder: str) -> type[Method]:
    """A built-in method, or the user's `file.py:Class`."""
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        raise InputError(f"algorithm.name: there is no method {quoted(name)}. {suggest(name, METHODS)}")
    found = load_object(name, folder)
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"algorithm.name: {quoted(name)} is not a subclass of nrc.Method. Derive it from that.")
    if found.__abstractmethods__:
        raise InputError(f"algorithm.name: {quoted(name)} must define {', '.join(sorted(found.__abstractmethods__))}.")
    return found


def make_method(settings: dict[str, Any]) -> Method:
    """The method for {"name", "folder", "parameters"}, with its parameters checked."""
    name, parameters = settings["name"], dict(settings["parameters"])
    kind = method_class(name, settings["folder"])
    known = {field.name: field for field in fields(kind)}
    for key, value in parameters.items():
        if key not in known:
            raise InputError(_unknown_key(name, key, list(known)))
        if "float" in str(known[key].type):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"algorithm.{key} is {quoted(value)}, but must be a number. Write it without quotes.")
            parameters[key] = float(value)
    for key, field in known.items():
        if key not in parameters and field.default is MISSING is field.default_factory:
            raise InputError(f"algorithm.{key} is missing, and {name} has no default for it. Add it.")
    try:
        method = kind(**parameters)
        method.check()
    except ValueError as error:
        raise InputError(f"algorithm.{error}. Change it, or leave it out.") from None
    return method


def _unknown_key(name: str, key: str, known: list[str]) -> str:
    owners = [other for other, kind in METHODS.items() if key in {field.name for field in fields(kind)}]
    if owners:
        return f"algorithm.{key} is not a key of {name}, but of {', '.join(owners)}. Remove it, or set algorithm.name."
    return f"algorithm.{key} is not a key of {name}. {suggest(key, [*known, 'name', 'x0', 'x0_spread'])}"
