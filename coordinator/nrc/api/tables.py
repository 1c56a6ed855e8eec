"""The sites' tables, as `fit` and `describe` are given them."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nrc.api.notices import warn
from nrc.api.runs import EngineName, check_engine
from nrc.results.models.frames import is_path
from nrc.sites.study import Study
from nrc_agent.common.errors import InputError, printable


def frame_file(place: int, name: str) -> str:
    """The name of the file into which a site's DataFrame is copied."""
    return f"{place}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40]}.parquet"


def without_scratch(error: InputError, scratch: str) -> InputError:
    """With a site's name in place of the temporary copy of its DataFrame."""
    return InputError(re.sub(rf"{re.escape(scratch)}\S*?\d+-(\S+)\.parquet", r"\1", str(error)))


def check_one_table(site: object, count: int) -> None:
    if site is not None and count > 1:
        raise InputError("a site column cuts up one table, but there are several. Leave it out, or give one.")


def by_site(data: Any) -> dict[str, Any]:
    if isinstance(data, Mapping):
        named = [(str(name), table) for name, table in data.items()]
    else:
        tables = list(data) if isinstance(data, list | tuple) else [data]
        named = list(zip(_names(tables), tables, strict=True))
    sites = {printable(name): table for name, table in named}
    paths = [os.path.realpath(table) for _, table in named if is_path(table)]
    if not named:
        raise InputError("there are no data. Give a file or a DataFrame for each site.")
    for path in (path for path in paths if paths.count(path) > 1):
        raise InputError(f"{path} is given twice, so its rows would count twice. Give each site's file once.")
    if len(sites) < len(named):
        raise InputError("two sites have the same name. Give each its own.")
    return sites


def _names(tables: Sequence[Any]) -> list[str]:
    """A file's stem. Where two are alike, as much of the paths as tells them apart."""
    paths = [Path(table).absolute() if is_path(table) else Path(str(at)) for at, table in enumerate(tables)]
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    if len(set(stems)) == len(stems) or not all(map(is_path, tables)):
        return stems
    shared = os.path.commonpath([path.parent for path in paths])
    return [path.relative_to(shared).as_posix() for path in paths]


def engine_for(data: object, engine: EngineName) -> EngineName:
    """Standing sites need no processes here."""
    check_engine(engine)
    if not isinstance(data, Study):
        return engine
    if engine != "processes":
        warn("engine has no effect on a study, whose sites have their own processes")
    return "in-process"
