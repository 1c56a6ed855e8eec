"""A scenario's keys as Markdown. Their meanings come from docstrings, and their defaults from the records."""

import json
import re
from dataclasses import fields

from nrc_agent.common.keys import key_names
from nrc_agent.methods import METHODS
from nrc_scenarios.kinds import all_families
from reference_writer.docstrings import markdown_of

_ENTRY = re.compile(r"^- `(\w+)`: ", re.MULTILINE)


def _as_toml(value):
    return re.sub(r"e-0", "e-", json.dumps(value))


def defaults_of(record):
    """Returns the default of each key. None says that the key is required, or that its default depends on others."""
    if hasattr(record, "model_fields"):
        return {
            key: None if field.is_required() else field.get_default(call_default_factory=True)
            for key, field in record.model_fields.items()
        }
    return {field.name: field.default for field in fields(record) if field.name in key_names(record)}


def described(documented, defaults):
    """Returns a docstring in which each key that has a fixed default is shown with it."""

    def with_default(entry):
        default = defaults.get(entry[1])
        return entry[0] if default in (None, []) else f"- `{entry[1]}` (default `{_as_toml(default)}`): "

    return _ENTRY.sub(with_default, markdown_of(documented))


def table(record, *, without=()):
    defaults = {key: value for key, value in defaults_of(record).items() if key not in without}
    return described(record, defaults)


def shared_defaults(records):
    """Returns the defaults on which all the records that have a key agree."""
    each = [defaults_of(record) for record in records]
    return {
        key: default
        for own in each
        for key, default in own.items()
        if all(other.get(key, default) == default for other in each)
    }


def _keys_in_a_cell(record):
    cells = [
        f"`{key}`" if default is None else f"`{key} = {_as_toml(default)}`"
        for key, default in defaults_of(record).items()
    ]
    return ", ".join(cells) or "None"


def kinds():
    rows = [f"| `{name}` | {_keys_in_a_cell(family)} |" for name, family in all_families().items()]
    return "\n".join(["| `kind` | Its keys, with their defaults |", "| --- | --- |", *rows])


def methods():
    rows = [f"| `{name}` | {_keys_in_a_cell(method)} |" for name, method in METHODS.items()]
    return "\n".join(["| `name` | Its keys, with their defaults |", "| --- | --- |", *rows])
