"""Reads the TOML files that users write: scenarios, and small ones such as a site's rules."""

import re
import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from nrc_agent.common import limits
from nrc_agent.common.checking import Section
from nrc_agent.common.errors import InputError, printable, quoted, suggest
from nrc_agent.common.files import WINDOWS_PATHS, read_text
from nrc_agent.common.keys import Tables

Content = TypeVar("Content", bound=Section)


def check_nesting(path: Path, text: str, opening: str = "[{", closing: str = "]}") -> None:
    """Refuse nesting that would exhaust a recursive parser."""
    if sum(map(text.count, opening)) <= limits.NESTING:
        return
    depth = 0
    for token in re.finditer(rf'"[^"\n]*"|#[^\n]*|[{re.escape(opening + closing)}]', text):
        depth += (token[0] in opening) - (token[0] in closing)
        if depth > limits.NESTING:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"{path}, line {line}: brackets nest over the limit of {limits.NESTING} deep. Flatten them."
            )


def read_toml(path: Path) -> Tables:
    text = read_text(path, limits.SCENARIO_BYTES)
    check_nesting(path, text)
    if re.search(rf"^[ \t\[]*(?:[\w-]+\.){{{limits.NESTING}}}", text, re.MULTILINE):
        raise InputError(f"{path}: a key nests over the limit of {limits.NESTING} deep. Flatten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hint = "Mend the line; text needs straight quotes, and decimals a point."
        if "\\" in line:
            hint = WINDOWS_PATHS
        raise InputError(
            f"{path}: this is not valid TOML: {error}{': ' + quoted(line) if line else ''}. {hint}"
        ) from None


def read_own_file(path: Path, model: type[Content], latest_format: int) -> Content:
    """Returns a small file that is no scenario, checked against its model and its format version."""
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
