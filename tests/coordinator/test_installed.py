import subprocess
import sys
import zipfile
from pathlib import Path

from support import ROOT


def test_the_wheel_holds_the_data_and_runs_outside_the_checkout():
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path("dist").absolute()], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(Path("dist").iterdir())).extractall()
    code = "import nrc, nrc_scenarios; print(nrc.run('housing', engine='in-process').status, nrc_scenarios.__file__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith(f"converged {Path.cwd()}")
