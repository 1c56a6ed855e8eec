"""What a release stored must open in every later one.

The number in the name of a sample in tests/formats says which release wrote it: 1 is f6f89e7, 2 is bc9cb46 and 3 is
c0b0630. Only the absolute paths in them were changed. The two files study-1.toml and rules-1.toml are c0b0630's too.
"""

import hashlib
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import nrc
from consortium import NAMES
from nrc.sites.study_file import read_study_file
from nrc_agent.common.sparse import SparseMatrix
from nrc_agent.common.storage import dumps
from nrc_agent.costs.digest import digest_of
from nrc_stats.site.rules import read_rules
from support import BLOCK, ROOT, command, estimates, free_ports, ring, run_examples, run_in_one_shell, solve

STORED = ROOT / "tests/formats"
BUNDLES = [
    *((1, name) for name in ("rows", "private", "code", "numbers")),
    *((2, name) for name in ("masked", "constrained", "asynchronous")),
    *((3, name) for name in ("formula", "coupled")),
]


def restored(name, folder):
    shutil.copytree(STORED / name, folder)
    for key in Path(folder).rglob("*.key"):
        key.chmod(0o600)  # git keeps no such mode


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["run-1", "run-1-nrc", "run-1-jc", "run-1-robust", "run-2-guarded", "run-2-masked", "run-2-private", "run-2-nrc"],
)
def test_an_interrupted_run_loads_and_resumes_with_its_log_whole(name):
    restored(name, "run")
    stored = nrc.load("run")
    assert stored.status == "failed" and len(stored.history.x) == stored.rounds
    resumed, clean = nrc.resume("run"), solve(nrc.Scenario(**stored.scenario).set({"faults.crash": None}))
    assert resumed.status == "converged" and np.array_equal(resumed.history.x[: stored.rounds], stored.history.x)
    assert resumed.history.rounds.tolist() == list(range(1, resumed.rounds + 1))
    assert np.allclose(resumed.x, clean.x, rtol=1e-5)
    assert resumed.binding == clean.binding
    if stored.scenario["algorithm"]["name"] not in (
        "guarded",
        "tree",
    ):  # a printed method goes on with its own iterates
        shared = min(resumed.rounds, clean.rounds) - 1
        assert np.allclose(resumed.history.x[:shared], clean.history.x[:shared], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run-3-nrc", "run-3-masked", "run-3-interior-point"])
def test_a_run_that_was_interrupted_in_its_task_goes_on_from_its_checkpoints(name):
    restored(name, "run")
    stored = nrc.load("run")
    logged = stored.history.x
    resumed, clean = nrc.resume("run"), solve(nrc.Scenario(**stored.scenario).set({"faults.crash": None}))
    assert stored.status == "failed" and resumed.status == "converged" and resumed.faults["crash"] == 1
    assert np.array_equal(resumed.history.x[: stored.rounds], logged)
    assert resumed.history.rounds.tolist() == list(range(1, resumed.rounds + 1))
    assert np.allclose(resumed.history.x[-1], clean.history.x[-1], rtol=1e-5)
    assert np.allclose(resumed.bse, clean.bse, rtol=1e-5, equal_nan=True)
    assert resumed.value is clean.value is None or resumed.value == pytest.approx(clean.value, rel=1e-6)


def test_an_interrupted_asynchronous_run_resumes_with_its_log_whole():
    restored("run-2-gossip", "run")
    logged = Path("run/states.csv").read_bytes()
    assert nrc.load("run").status == "failed"
    resumed = nrc.resume("run")
    assert resumed.status == "converged" and np.allclose(estimates(resumed), solve(ring()).x, rtol=1e-3)
    assert resumed.relative_mse < 1e-12 and Path("run/states.csv").read_bytes().startswith(logged)


def test_an_interrupted_fit_keeps_its_order_of_levels_and_no_mark_that_lacks_a_key():
    restored("run-2-categories", "run")
    stored = nrc.load("run")
    resumed = nrc.resume("run")
    rows = pd.concat(map(pd.read_parquet, sorted(Path("run").glob("*.parquet")))).astype({"band": str})
    theirs = smf.logit("I(1 - sick) ~ age + band", rows).fit(disp=0).params  # that release sorted them all
    assert resumed.variables == stored.variables and np.allclose(resumed.params[:-1], theirs[stored.variables[:-1]])
    assert json.loads(Path("run/run.json").read_text())["recovery_keys"]["data"] == ["unchecked"] * 3


@pytest.mark.slow
def test_a_masked_fit_opens_predicts_and_is_drawn():
    restored("fit-2", "fit")
    rows, stored = STORED / "scenarios-2/site-0.csv", json.loads(Path("fit/run.json").read_text())
    result, expected = nrc.load("fit"), np.loadtxt(STORED / "fit-2-predictions.csv", skiprows=1)
    assert result.params.tolist() == stored["x"] and result.bse.tolist() == stored["model"]["standard_errors"]
    assert np.allclose(result.predict(rows), expected, rtol=1e-12)
    assert np.allclose(np.loadtxt(command("predict", "fit", rows).stdout.splitlines()[1:]), expected, rtol=1e-12)
    assert "report.html" in command("report", "fit").stdout


def test_an_earlier_fit_gives_what_it_has_and_refuses_what_it_lacks():
    restored("fit-2", "fit")
    result = nrc.load("fit")
    assert (result.nobs, result.llf) == (result.model["rows"], result.model["log_likelihood"])
    assert result.to_frame().std_err.equals(result.bse.rename_axis("variable"))
    for lacking in (result.cov_params, result.wald_test_terms):
        with pytest.raises(nrc.InputError, match=r"earlier release.*Fit the model again"):
            lacking()


def test_a_fit_keeps_its_covariance_its_tests_and_its_sites():
    restored("fit-3", "fit")
    result = nrc.load("fit")
    covariance = pd.read_csv(STORED / "fit-3-covariance.csv", index_col=0)
    pd.testing.assert_frame_equal(result.cov_params(), covariance, rtol=1e-12)
    assert result.wald_test_terms().statistic["arm"] == pytest.approx(11.273013)
    assert list(result.sites.site.unique()) == list(NAMES)
    expected = np.loadtxt(STORED / "fit-3-predictions.csv", skiprows=1)
    assert np.allclose(result.predict(STORED / "scenarios-3/north.csv"), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_study_goes_on_with_its_keys_its_rules_and_its_audit_files(spawn, monkeypatch):
    restored("study-3", "study")
    monkeypatch.chdir("study")
    Path("study.toml").write_text(Path("study.toml").read_text().replace(":17200", f":{free_ports(1)}"))
    earlier = Path("north.jsonl").read_text()
    for name in NAMES:
        files = [f"--key={name}.key", f"--rules={name}.toml", f"--audit={name}.jsonl"]
        spawn("site", "study.toml", *files, f"--data={STORED}/scenarios-3/{name}.csv")
    with nrc.Study("study.toml", key="analyst.key") as study:
        again = nrc.fit("sick ~ age + arm + log(dose)", study, "binomial")
        with pytest.raises(nrc.InputError, match="deny_columns"):
            nrc.describe(["grade"], study)
    pd.testing.assert_frame_equal(nrc.load("fit").to_frame(), again.to_frame(), rtol=1e-6)

    audit = Path("north.jsonl").read_text()
    assert audit.startswith(earlier)
    old, new = (
        [line for line in map(json.loads, text.splitlines()) if "decision" in line]
        for text in (earlier, audit.removeprefix(earlier))
    )
    for before, now in ((old[0], new[0]), (old[-1], new[-1])):
        assert all(now[key] == value for key, value in before.items() if key not in ("time", "request"))


def test_a_run_with_no_checkpoint_never_ends_before_its_log_does():
    shutil.copytree(STORED / "run-1-jc", "run", ignore=shutil.ignore_patterns("*.checkpoint"))
    assert nrc.resume("run").history.rounds.tolist()[:62] == list(range(1, 63))


def test_a_sparse_table_has_the_digest_that_its_dense_form_had():
    for rows, width in ((3, 4), (1100, 2000)):
        matrix = SparseMatrix((rows, width), np.array([0, rows - 1]), np.array([2, 1]), np.array([0.5, 7.0]))
        assert digest_of([matrix, None]) == hashlib.sha256(dumps([matrix.dense(), None])).hexdigest()


@pytest.mark.slow
def test_an_ended_run_is_drawn_and_traced():
    shutil.copytree(STORED / "run-1-ended", "run")
    assert nrc.resume("run").as_dict()["x"] == json.loads(Path("run/run.json").read_text())["x"]
    assert "report.html" in command("report", "run").stdout
    assert "hello" in command("trace", "run").stdout


@pytest.mark.parametrize(("version", "name"), BUNDLES)
@pytest.mark.slow
def test_bundles_and_keys_give_their_scenarios_answer(version, name, spawn):
    restored(f"bundles-{version}/{name}", "d")
    if version == 1:  # that site made its own key
        shutil.copy(STORED / "key-1.key", "d/agent-1/secret.key")
        Path("d/agent-1/secret.key").chmod(0o600)
    roles = len(list(Path("d").iterdir()))
    first = free_ports(roles)
    hub, *places = (f"127.0.0.1:{port}" for port in range(first, first + roles))
    agents = [
        spawn("agent", f"d/agent-{k}", "--coordinator", hub, "--advertise", place) for k, place in enumerate(places)
    ]
    result = json.loads(command("coordinator", "d/coordinator", "--listen", hub, "--json").stdout)
    assert [agent.wait(30) for agent in agents] == [0] * len(agents)
    expected = solve(STORED / f"scenarios-{version}/{name}.toml", set={"run.asynchronous": False})
    assert result["status"] == "converged" and np.allclose(estimates(result), expected.x, rtol=1e-5)
    if name == "coupled":
        private = json.loads(Path("d/agent-1/state/1.private.json").read_text())
        stored = json.loads((STORED / "private-3.json").read_text())
        assert {key: private[key] for key in stored} == stored | {
            "run": private["run"],
            "private": pytest.approx(stored["private"]),
        }


def test_a_study_file_keeps_its_digest_and_a_rules_file_its_rules():
    assert read_study_file(STORED / "study-1.toml").digest.startswith("cc3d156167e3a278")
    assert read_rules(STORED / "rules-1.toml").model_dump(exclude_unset=True) == tomllib.loads(
        (STORED / "rules-1.toml").read_text()
    )


def test_a_placement_deploys():
    command("deploy", STORED / "scenarios-1/rows.toml", "--placement", STORED / "placement-1.toml", "--out", "d")
    public = json.loads((STORED / "key-1.key").read_text())["public"]
    assert json.loads(Path("d/lab/agent-1/bundle.json").read_text())["keys"]["public"] == public


def examples_of(page):
    return [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if block[0] != "output"]


# A page whose examples are still those of today's manual is run by test_docs.py.
TODAYS = [examples_of(page) for page in (ROOT / "docs").rglob("*.md")]
EARLIER_PAGES = [page for page in sorted(STORED.glob("manual-*/*")) if examples_of(page) not in TODAYS]


@pytest.mark.slow
@pytest.mark.parametrize("page", EARLIER_PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_earlier_manuals_examples_run_unchanged(page):
    if page.stem == "standing-sites":
        run_in_one_shell(page)
    else:
        assert run_examples(page)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit-3-dates", "run-3-dates"])
def test_a_fit_on_statas_own_count_of_days_keeps_that_scale(name):
    restored(name, "run")
    result = nrc.resume("run")
    expected = pd.read_csv(STORED / "run-3-dates-predictions.csv").prediction
    assert np.allclose(result.predict(STORED / "run-3-dates/a.dta"), expected, atol=1e-6)
