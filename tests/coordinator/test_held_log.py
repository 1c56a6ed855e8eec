"""The log of a run whose agents hold only parts of x."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nrc
from chains import platoon
from nrc.core.log.metrics import relative_mse
from nrc.reports.run import write_run_report
from support import command, estimates, solve

pytestmark = pytest.mark.filterwarnings("ignore")


def version(folder):
    return json.loads(Path(folder, "run.json").read_text())["format"]


def test_a_problem_that_fitted_the_first_version_keeps_it_unless_a_key_asks():
    whole, held = solve(platoon(3), out="whole"), solve(platoon(3, **{"run.log_held": True}), out="held")
    table = pd.read_csv("whole/states.csv", float_precision="round_trip")
    assert version("whole") == 1 and list(table) == ["round", "agent", *whole.variables]
    assert version("held") == 2 and list(pd.read_csv("held/states.csv")) == ["round", "agent", "entry", "value"]
    assert np.array_equal(table.iloc[:, 2:].to_numpy().reshape(-1, 3, 60), held.history.x)
    assert np.array_equal(estimates(nrc.load("held")), estimates(whole))
    assert (
        np.array_equal(estimates(held.as_dict()), estimates(whole)) and held.as_dict().keys() == whole.as_dict().keys()
    )


def test_the_errors_are_those_of_the_whole_estimates():
    history = solve(platoon(3), method="admm", rounds=4).history
    assert "3 agents, 60 variables" in repr(history) and "x" not in vars(history)
    x = pickle.loads(pickle.dumps(history)).x
    assert history.disagreement == pytest.approx(relative_mse(x, x.mean(axis=1)), abs=1e-15)
    assert history.disagreement.max() > 1e-3 and len(history.to_frame(agents=True)) == 3 * len(x)


def test_a_key_with_no_effect_and_a_large_log_get_a_notice():
    assert "run.log_held has no effect" in solve("exponential", set={"run.log_held": True}).warnings[0]
    assert "run.log_held" in solve(platoon(24), out="large", rounds=1).warnings[0]
    assert not solve(platoon(24), rounds=1).warnings


def test_a_damaged_log_is_named():
    solve("sensors", out="run")
    with Path("run/states.csv").open("a") as file:
        file.write("999,0,23,1.5\n")
    with pytest.raises(nrc.InputError, match=r"states\.csv is missing or damaged"):
        nrc.load("run").history  # noqa: B018


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [platoon(), platoon(**{"run.log_held": True, "run.log_every": 3}), nrc.Scenario.load("sensors")],
    ids=["whole", "held", "uses"],
)
def test_a_failed_run_resumes_to_the_same_bits(scenario):
    with pytest.raises(nrc.RunFailed):
        nrc.run(scenario.set({"faults.crash": [[1, 50]], "run.restarts": 0, "run.checkpoint_every": 7}), out="run")
    assert "Failed." in write_run_report(Path("run")).read_text(encoding="utf-8")
    with Path("run/states.csv").open("a") as file:
        file.write("51,1,2")
    resumed, clean = nrc.resume("run", set={"run.restarts": 1}), solve(scenario)
    assert resumed.status == "converged" and np.array_equal(resumed.history.x, clean.history.x)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "heading"), [("platoon", "The vehicles"), ("sensors", "The field")])
def test_the_bundled_scenarios_are_checked_run_and_drawn(name, heading):
    assert "widest link" in command("check", name).stdout
    done = command("run", name, "--report", "--out", "run")
    assert "notice" not in done.stderr and len(done.stdout.splitlines()) < 50
    assert f"<h2>{heading}</h2>" in Path("run/report.html").read_text(encoding="utf-8")
