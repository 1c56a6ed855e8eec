"""What a release stored must open in every later one."""

import shutil

import numpy as np

import nrc
from support import ROOT, solve


def test_an_interrupted_run_of_format_1_loads_and_resumes():
    shutil.copytree(ROOT / "tests/formats/run-1", "run")
    stored = nrc.load("run")
    assert stored.status == "failed" and stored.history.x.shape == (4, 3, 4)
    resumed = nrc.resume("run")
    assert resumed.status == "converged" and np.array_equal(resumed.history.x[: stored.rounds], stored.history.x)
    assert np.allclose(resumed.x, solve(nrc.Scenario(**stored.scenario).set({"faults": {}})).x, rtol=1e-6)
