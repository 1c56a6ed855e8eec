"""One model from several sites' tables, with an agent for each."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrc.api.columns_in_use import columns_in_use
from nrc.api.runs import EngineName, Folder, handed_back, job_on
from nrc.api.study_fit import check_no_site_column, fit_study
from nrc.api.tables import by_site, check_one_table, engine_for, frame_file, without_scratch
from nrc.common.wording import in_pythons_words
from nrc.core.log.folders import make_folder
from nrc.core.log.runlog import RUN_FILES
from nrc.jobs.job import Job
from nrc.results.models.frames import as_frame, is_path, save_frame
from nrc.results.result import Result
from nrc.sites.study import Study
from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Overrides, Tables
from nrc_scenarios.cost_settings import CostSettings, cost_settings
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import Cost, validate
from nrc_scenarios.toml_text import to_toml
from nrc_stats.formulas.selection import find
from nrc_stats.models import MODELS
from nrc_stats.tables.cells import sorted_labels, to_label
from nrc_stats.tables.formats import open_table
from nrc_stats.tables.reading import Column

_KINDS = {"gaussian": "least-squares", "binomial": "logistic"}
_SCENARIO_FILE = "scenario.toml"
_FRAMES = "data"


@dataclass
class Fit:
    """What `nrc fit` and `nrc.fit` are asked. `keys` are further scenario keys, as "table.key"."""

    formula: str
    data: Any
    family: str
    site: Column | None
    masked: bool
    keys: Overrides

    def run(self, job: Job, out: Path | None) -> Result:
        if isinstance(self.data, Study):
            check_no_site_column(self.site)
            return fit_study(self.data, self._model(Path()).set(self.keys), out, job.observer, job.started_at)
        existed = out is not None and out.exists()
        folder = make_folder(out, "fit", (*RUN_FILES, _SCENARIO_FILE))
        own = [folder / _SCENARIO_FILE]
        try:
            scenario = self._scenario(folder, own)
            plan = make_plan(scenario)
            (folder / _SCENARIO_FILE).write_text(to_toml(scenario.tables), encoding="utf-8")
            return job.start(plan, folder)
        finally:
            if not (folder / RUN_FILES[0]).exists():  # it was refused, so leave the folder as it was found
                for path in own:
                    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
                if not existed and folder.exists() and not any(folder.iterdir()):
                    folder.rmdir()

    def _kind(self) -> str:
        kinds = _KINDS | {kind: kind for kind in MODELS}
        if self.family not in kinds:
            raise InputError(f"there is no family {quoted(self.family)}. {suggest(str(self.family), kinds)}")
        return kinds[self.family]

    def _model(self, folder: Path) -> Scenario:
        """With no data and no graph."""
        if not isinstance(self.formula, str):
            raise InputError(f'the formula is a {type(self.formula).__name__}. Pass text, such as "y ~ age + sex".')
        cost: Tables = {"kind": self._kind(), "formula": self.formula, "gamma": 0.0, "missing": "drop"}
        algorithm = {"name": "tree", "masked": True} if self.masked else {"name": "tree"}
        return Scenario(name="fit", folder=folder, cost=cost, algorithm=algorithm)

    def _scenario(self, folder: Path, made: list[Path]) -> Scenario:
        model = self._model(folder)
        files: dict[str, str] = {}
        frames: dict[Path, Any] = {}
        for place, (name, table) in enumerate(by_site(self.data).items()):
            if is_path(table):
                files[name] = os.path.abspath(os.path.expanduser(table))
            else:
                files[name] = f"{_FRAMES}/{frame_file(place, name)}"
                frames[folder / files[name]] = as_frame(table, f"the data of {quoted(name)}")
        check_one_table(self.site, len(files))
        data: Tables = {"cost.data": files}
        if self.site is not None:
            data = {"cost.data": next(iter(files.values())), "cost.split": {"column": self.site}}
        scenario = model.set({"topology": {"kind": "star"}, **data})
        chosen = scenario.set(self.keys)
        if frames:
            made.append(make_folder(folder / _FRAMES, "", (".",)))
            made[-1].chmod(0o700)
            categorical = _save_frames(frames, chosen)
        if self.site is not None:
            files = dict.fromkeys(_sites_in(chosen, self.site), "")
        scenario = scenario.set({"topology.nodes": list(files)}).set(self.keys)
        return scenario.set({"cost.categorical": categorical}) if frames and categorical else scenario


def _cost_of(scenario: Scenario) -> CostSettings:
    try:
        return cost_settings(validate(Cost, scenario.tables["cost"], "cost"))
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None


def _save_frames(frames: Mapping[Path, Any], scenario: Scenario) -> list[Column]:
    """Returns the categorical columns. As in statsmodels a pandas category is one, and so it is at every other site."""
    cost = _cost_of(scenario)
    if not cost.table:
        raise InputError(f"a {cost.kind} cost takes no table. Choose the model with the family.")
    categorical = list(cost.table.reading.categorical or ())
    for path, frame in frames.items():
        columns = columns_in_use(frame, cost)
        save_frame(frame, path, columns.used, columns.named)
        categorical += columns.categories
    return list(dict.fromkeys(categorical))


def _sites_in(scenario: Scenario, site: Column) -> list[str]:
    table = _cost_of(scenario).table
    assert table
    opened = open_table(scenario.locate(str(table.data)), table.reading, [site] if isinstance(site, str) else [])
    cells = opened.take([], [find(opened, site, "the site")], drop=True).texts[0]
    names = {to_label(cell): cell.strip() for cell in sorted(set(cells))}
    if not names:
        raise InputError(f"{opened.path}: the site column {quoted(site)} is empty. Name another.")
    return [names[label] if isinstance(label, str) else f"{label:.15g}" for label in sorted_labels(set(names))]


@in_pythons_words
def fit(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    site: Column | None = None,
    masked: bool = True,
    out: Folder = None,
    set: Overrides | None = None,
    engine: EngineName = "processes",
    **cost: Any,
) -> Result:
    """Fit one model to several sites' tables. Each is opened by its own agent, and only totals are revealed.

    Rows with a missing value are dropped, with a warning. There is no penalty unless you give one.

    Args:
        formula: Such as "died ~ age + C(stage)".
        data: DataFrames or files, in a dict by site or in a list. Or one of them, with `site`. Or a Study.
        family: "gaussian", "binomial", "poisson", "multinomial", "cox", "huber", "quantile" or "hinge".
        site: The column that says to which site each row of the one table belongs.
        masked: Whether each site's sums are hidden from all others.
        out: A new folder for the run, its scenario, and a copy of the DataFrames' columns that are in use.
        set, engine: As for `run`.
        **cost: Further keys of [cost], such as `where`, `weights`, `offset`, `errors`, `cluster`, `by_site`,
            `reference`, `missing_codes`, `gamma` and `l1`.

    >>> import nrc, pandas
    >>> rows = pandas.DataFrame({"clinic": list("aabbcc"), "dose": range(6), "gain": [1, 3, 6, 7, 9, 12]})
    >>> nrc.fit("gain ~ dose", rows, site="clinic").params.round(3).to_dict()
    {'dose': 2.114, 'intercept': 1.048}
    """
    keys = {f"cost.{key}": value for key, value in cost.items() if value is not None}
    request = Fit(formula, data, family, site, masked, {**keys, **(set or {})})
    with job_on(engine_for(data, engine)) as job, tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
        folder = Path(scratch, "run") if out is None else Path(out)
        try:
            result = request.run(job, folder)
        except InputError as error:
            raise without_scratch(error, scratch) from None
        if out is None:
            result.forget_folder()
    return handed_back(result)
