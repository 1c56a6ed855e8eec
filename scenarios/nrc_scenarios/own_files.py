"""Small TOML files that are no scenarios, such as a study file. Each has a format version."""

from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from nrc_agent.common.errors import InputError, printable, suggest
from nrc_scenarios.scenario import read_toml
from nrc_scenarios.schema import Section

Content = TypeVar("Content", bound=Section)


def read_own_file(path: Path, model: type[Content], latest_format: int) -> Content:
    tables = read_toml(path)
    if isinstance(version := tables.get("format"), int) and version > latest_format:
        raise InputError(f"{path}: format {version} is from a later release; this one reads {latest_format}. Upgrade.")
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key is the likely cause of whatever else is missing.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    *tables_above, key = map(str, problem["loc"])
    place = printable(".".join([*tables_above, key]))[:100]
    if problem["type"] == "extra_forbidden":
        section = model.model_fields[tables_above[0]].annotation if tables_above else model
        raise InputError(f"{path}: {place} is not a key. {suggest(key, getattr(section, 'model_fields', ()))}")
    if problem["type"] == "missing":
        raise InputError(f"{path}: {place} is missing. Add it.")
    rule = "should be a table" if problem["type"] in ("model_type", "dict_type") else problem["msg"].partition(" ")[2]
    raise InputError(f"{path}: {place} {rule}. Change it.")
