"""A method that is written with its keys in one text, as in "nrc epsilon=0.3"."""

import os
import re
from typing import NamedTuple

from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_scenarios.toml_text import parse_value

# A value ends at a blank, unless it is a list or is in quotes.
_ASSIGNMENT = re.compile(r"""(?<!\S)(\w+)\s*=\s*(\[[^=]*\]|"[^"]*"|'[^']*'|\S*)""")


class WrittenMethod(NamedTuple):
    name: str
    keys: Tables


def parse_method(text: str) -> WrittenMethod:
    name = _ASSIGNMENT.sub("", text).strip()
    if not name:
        raise InputError(f'the method {quoted(text)} has no name. Write that first, as in "nrc epsilon=0.3".')
    return WrittenMethod(name, {key: parse_value(value) for key, value in _ASSIGNMENT.findall(text)})


def method_table(method: object, parameters: Tables) -> Tables:
    """Returns the [algorithm] table of a method, which may be a text, a class, an instance or None."""
    if not isinstance(method, str):
        return parameters if method is None else merged(parameters, {"name": method})
    name, keys = parse_method(method)
    return merged(parameters, {"name": name, **keys})


def method_keys(method: object, parameters: Tables | None = None) -> Tables:
    """Returns that table as "algorithm.key" values, to override a scenario's.

    The file of a user's method is looked for where the user stands, and otherwise beside the scenario.
    """
    table = method_table(method, parameters or {})
    if isinstance(method, str):
        file, _, class_name = table["name"].rpartition(":")
        if file.endswith(".py") and os.path.isfile(file):
            table["name"] = f"{os.path.abspath(file)}:{class_name}"
    return {f"algorithm.{key}": value for key, value in table.items()}


def merged(given: Tables, chosen: Tables) -> Tables:
    """Returns both sets of keys in one. A key may be in both only with one value, so that none is ignored."""
    for key in given.keys() & chosen.keys():
        if given[key] != chosen[key]:
            raise InputError(f"{key} is given twice, as {given[key]!r} and as {chosen[key]!r}. Remove one.")
    return given | chosen
