import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from support import ROOT, command


@pytest.mark.slow
def test_the_wheel_holds_the_data_and_runs_outside_the_checkout():
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path("dist").absolute()], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(Path("dist").iterdir())).extractall()
    code = "import nrc_scenarios, nrc_stats; print(nrc_scenarios.__file__, nrc_stats.__file__)"
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}  # It comes before the checkout, in the agents too.
    assert subprocess.check_output([sys.executable, "-c", code], text=True).count(str(Path.cwd())) == 2
    assert "converged" in command("run", "spambase", env=environment).stdout
    files = sorted((ROOT / "examples").glob("*.csv"))
    assert "std err" in command("fit", "progression ~ bmi", *files, env=environment).stdout


@pytest.mark.parametrize(
    ("library", "call", "extra"),
    [
        ("cvxpy", "nrc.run('dispatch', engine='in-process')", "cvxpy"),
        ("autograd", "nrc.run('own.toml', engine='in-process')", "autodiff"),
        ("pyreadstat", "nrc.describe('age', ['north.sav'], engine='in-process')", "formats"),
    ],
)
@pytest.mark.slow
def test_a_missing_extra_says_how_to_install_it(library, call, extra):
    Path("north.sav").write_text("$FL2")
    Path("own.py").write_text("import autograd\n")
    Path("own.toml").write_text('topology.edges = [[0, 1]]\ncost = {kind="python", function="own:f", dimension=1}')
    code = f"import sys; sys.modules['{library}'] = None; import nrc; {call}"
    last_line = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError" in last_line and f'pip install "newton-consensus[{extra}]"' in last_line
