"""The benchmarks use private names, and CI does not time them. So these tests only check that they still start."""

import re
import subprocess
import sys

import numpy as np
import pytest

from support import ROOT

BENCHMARKS = ROOT / "benchmarks"
# Each of these runs in an environment of its own, or starts its work when it is imported.
STANDALONE = ("peer_", "bare_")

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="The benchmarks run on Linux.")]


def run_python(code):
    environment = {"PYTHONPATH": str(BENCHMARKS)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_part_that_the_manual_names_exists():
    modules = [file.stem for file in BENCHMARKS.glob("*.py") if not file.name.startswith(STANDALONE)]
    parts = run_python(f"import {', '.join(modules)}; print(*speed.all_parts())").split()
    manual = "\n".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    in_commands = " ".join(re.findall(r'make bench ONLY="?([a-z ]+)', manual)).split()
    tables = "".join(re.findall(r"^\| Part \|.*\n(?:\|.*\n)+", manual, re.MULTILINE))
    in_tables = re.findall(r"^\| `(\w+)` \|", tables, re.MULTILINE)
    assert in_commands and in_tables
    assert {*in_commands, *in_tables} <= set(parts)


def test_the_other_tools_are_given_all_rows_of_our_problem():
    run_python(
        "import harness, nrc, nrc_scenarios.plan\n"
        "harness.save_problem('job.npz', nrc_scenarios.plan.make_plan(nrc.Scenario.load('spambase')))"
    )
    with np.load("job.npz") as job:
        labels = np.concatenate([job[f"target{agent}"] for agent in range(len(job["weights"]))])
    assert len(labels) == 4601
    assert set(labels) == {-1, 1}
