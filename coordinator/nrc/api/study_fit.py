"""One model from standing sites."""

from pathlib import Path

from nrc.core.log.folders import make_folder
from nrc.core.log.runlog import RUN_FILES
from nrc.core.log.watching import Observer
from nrc.results.result import Result
from nrc.sites.fitting import fit_at
from nrc.sites.study import Study, sites_of
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario
from nrc_stats.analyses.model import Model
from nrc_stats.site.requests import check_request

_AT_THE_SITE = "(at the site)"  # in place of the name of its file
_HEEDED = ("cost", "algorithm", "constraints", "seed", "run.rounds", "run.tolerance")


def check_no_site_column(site: object) -> None:
    if site is not None:
        raise InputError("a site column cuts up one table, but a study's sites have their own. Leave it out.")


def fit_study(study: Study, scenario: Scenario, out: Path | None, observer: Observer, started_at: float) -> Result:
    """`scenario` has the model, and no data."""
    _check_tables(scenario.tables)
    keys = scenario.tables["cost"]
    check_request(Model, keys)
    files = dict.fromkeys(study.sites, _AT_THE_SITE)
    plan = make_plan(scenario.set({"topology": {"kind": "star", "nodes": study.sites}, "cost.data": files}))
    plan.resolved["cost"]["data"] = files
    if plan.specs[0].constraints.any_private:
        raise InputError("a standing site takes no constraint of its own. Leave out the constraint's agent.")
    existed = out is not None and out.exists()
    folder = make_folder(out, "fit", RUN_FILES)
    try:
        with sites_of(study, observer.waiting) as sites:
            return fit_at(sites, plan, keys, folder, observer, started_at)
    finally:
        if not existed and not any(folder.iterdir()):
            folder.rmdir()


def _check_tables(tables: Tables) -> None:
    for name, table in tables.items():
        for key in [f"{name}.{key}" for key in table] if isinstance(table, dict) else [name]:
            if name not in _HEEDED and key not in _HEEDED:
                raise InputError(f"{quoted(key)} has no effect on standing sites. Leave it out; a study has a timeout.")
