"""Runs any analysis on the sites' tables, whether those are files, DataFrames or standing sites."""

import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from nrc.api.study_fit import check_no_site_column
from nrc.api.tables import by_site, check_one_table, frame_file, without_scratch
from nrc.core.spawning.launcher import Launcher
from nrc.results.models.frames import as_frame, is_category, is_path, save_frame
from nrc.sites.dialogue import Answered, ask_sites
from nrc.sites.local_sites import local_sites
from nrc.sites.study import Study, sites_of
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.user_text import name_key
from nrc_stats.analyses.base import Analysis
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.datasets.site_checks import warnings_of
from nrc_stats.site.local_host import LocalHost
from nrc_stats.site.requests import check_request
from nrc_stats.tables.reading import Column

T = TypeVar("T")


def analyse(
    analysis: Analysis[T],
    data: Any,
    site: Column | None = None,
    launcher: Launcher | None = None,
    waiting: Callable[[str], None] = lambda _: None,
) -> Answered[T]:
    """Without a launcher, local sites are all in this process. `waiting` is told for which standing sites."""
    if isinstance(data, Study):
        check_no_site_column(site)
        check_request(type(analysis), analysis.keys)
        with sites_of(data, waiting) as sites:
            return _with_flags(ask_sites(sites, analysis), sites.names)
    tables = by_site(data)
    check_one_table(site, len(tables))
    with tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
        hosts = [LocalHost(table, analysis) for table in _as_files(tables, analysis, site, Path(scratch))]
        try:
            with local_sites(hosts, launcher) as sites:
                return _with_flags(ask_sites(sites, analysis, is_one_table=len(hosts) == 1), sites.names)
        except InputError as error:
            raise without_scratch(error, scratch) from None


def _with_flags(answered: Answered[T], names: list[str]) -> Answered[T]:
    """Adds a warning for each column that some site codes its own way."""
    flags = answered.findings[0].by_site or {
        name: own.flags for name, own in zip(names, answered.findings, strict=True)
    }
    answered.warnings += warnings_of({f"site {quoted(name)}": own for name, own in flags.items()})
    return answered


def _as_files(tables: Mapping[str, Any], analysis: Analysis[T], site: Column | None, scratch: Path) -> list[SiteTable]:
    """Of a DataFrame only the columns in use are copied. A pandas category at one site is categorical at all."""
    is_by_number = isinstance(site, int) or analysis.keys.get("index")
    in_use = None if is_by_number else {name_key(str(name)) for name in (*analysis.columns, site)}
    files = {}
    categories: set[str] = set()
    for place, (name, table) in enumerate(tables.items()):
        if is_path(table):
            files[name] = Path(os.path.abspath(os.path.expanduser(table)))
            continue
        frame = as_frame(table, f"the data of {quoted(name)}")
        files[name] = scratch / frame_file(place, name)
        save_frame(frame, files[name], in_use)
        categories |= {name_key(str(column)) for column, values in frame.items() if is_category(values)}
    return [SiteTable(name, file, split=site, categories=frozenset(categories)) for name, file in files.items()]
