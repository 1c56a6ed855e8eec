"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from nrc_scenarios.toml_text import to_toml
from nrc_scenarios.weights import dense_matrix, metropolis

NRC = str(Path(sys.executable).with_name("nrc"))


def spread(values, unit="", scale=1.0):
    """The median, and the range."""
    low, middle, high = (scale * value for value in (min(values), median(values), max(values)))
    return f"{middle:.3g}{unit} ({low:.3g} to {high:.3g})"


def alternate(title, first, second, repeats=5, unit=" ms", scale=1e3):
    """Measure two sides in turn, and print each with the ratio of the first to the second."""
    pairs = [(first(), second()) for _ in range(repeats)]
    sides = " against ".join(spread(side, unit, scale) for side in zip(*pairs, strict=True))
    print(f"{title}: {sides}; ratio {spread([one / other for one, other in pairs])}", flush=True)


def timed(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


class Run:
    """`nrc run` in the background."""

    def __init__(self, scenario, scratch, environment=None):
        self.folder, path = Path(scratch, "run"), Path(scratch, "scenario.toml")
        tables = scenario.tables
        for table, key in (("topology", "file"), ("cost", "data")):
            if key in tables[table]:
                tables = tables | {table: tables[table] | {key: scenario.portable(tables[table][key])}}
        path.write_text(to_toml(tables), encoding="utf-8")
        with Path(scratch, "out").open("w") as out, Path(scratch, "err").open("w") as err:
            arguments = [NRC, "run", path, "--out", self.folder, "--json"]
            self.process = psutil.Popen(arguments, stdout=out, stderr=err, env=environment)

    def logged_round(self):
        try:
            with (self.folder / "metrics.csv").open("rb") as file:
                file.seek(max(0, file.seek(0, 2) - 400))
                return int(file.read().split(b"\n")[-2].partition(b",")[0])
        except (OSError, ValueError, IndexError):
            return 0

    def reach(self, round_):
        while self.logged_round() < round_:
            assert self.process.poll() is None, (self.folder.parent / "err").read_text()
            time.sleep(0.02)

    def pids(self):
        return list(json.loads((self.folder / "pids.json").read_text()).values())

    def result(self):
        assert self.process.wait(1800) == 0, (self.folder.parent / "err").read_text()
        return json.loads((self.folder.parent / "out").read_text())


@contextmanager
def running(scenario, environment=None):
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(scenario, scratch, environment)
        try:
            yield run
        finally:
            if run.process.poll() is None:
                run.process.terminate()
                run.process.wait(60)


def result_of(scenario, environment=None):
    with running(scenario, environment) as run:
        return run.result()


@contextmanager
def release(commit):
    """Yields the environment in which `nrc` runs the source of that commit."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch, "source.tar")
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=Path(__file__).parents[1], check=True)
        subprocess.run(["tar", "xf", archive], cwd=scratch, check=True)
        roots = [str(Path(scratch, root)) for root in ("agent", "coordinator", "protocol", "scenarios", "stats")]
        roots = [root for root in roots if os.path.isdir(root)]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *roots], check=True)
        yield os.environ | {"PYTHONPATH": os.pathsep.join(roots)}


def save_problem(path, plan, **settings):
    """Stores the weights and each agent's rows, for another tool's script to solve the same problem."""
    rows = {}
    for spec in plan.specs:
        rows[f"features{spec.index}"] = spec.cost.holding.features
        rows[f"target{spec.index}"] = spec.cost.holding.response
    np.savez(path, weights=dense_matrix(plan.graph, metropolis(plan.graph)), **rows, **settings)


def output_of(*arguments, **options):
    return subprocess.run(arguments, capture_output=True, text=True, check=True, timeout=900, **options).stdout
