"""The parts of `make bench` about what users wait for: large files, tuning, the engine, and bytes.

In `files`, parsing the text takes two fifths of the time, and the Hessians a fifth. In `tune`, about 2 s go to the
report's plots, and the ratio is lower on a busy host.
"""

import json
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nrc
from harness import alternate, output_of, release, result_of, save_problem, timed
from nrc.core.spawning.launcher import ONE_THREAD
from nrc_scenarios.plan import make_plan

HERE, FIRST_RELEASE = Path(__file__).parent, "f6f89e7"
POOLED = """
import sys, pandas
from sklearn.linear_model import LogisticRegression
rows = pandas.concat(map(pandas.read_csv, sys.argv[1:]))
model = LogisticRegression(C=1 / 8, solver="newton-cholesky", tol=1e-8).fit(rows.iloc[:, :-1], rows.y)
print([*model.coef_[0].tolist(), *model.intercept_.tolist()])
"""


def bench_files(_options):
    random, answers = np.random.default_rng(0), []
    truth = random.normal(size=40) / 4
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{site}.csv") for site in range(4)]
        for file in files:
            rows = random.normal(size=(250_000, 40))
            frame = (
                pd.DataFrame(rows).add_prefix("c").assign(y=(rows @ truth + random.logistic(size=len(rows)) > 0) * 1)
            )
            np.savetxt(file, frame, "%.6g", ",", header=",".join(frame), comments="")
        cost = {"kind": "logistic", "data": f"{scratch}/{{agent}}.csv"}
        scenario = nrc.Scenario(topology={"kind": "ring", "agents": 4}, cost=cost)
        every_core = {key: value for key, value in os.environ.items() if key not in ONE_THREAD}

        def ours():
            answers.append(result_of(scenario)["x"])

        def theirs():
            answers.append(json.loads(output_of(sys.executable, "-c", POOLED, *files, env=every_core)))

        title = "1,000,000 x 40 in four files, against pandas and scikit-learn"
        alternate(title, partial(timed, ours), partial(timed, theirs), 5, " s", 1)
    assert np.allclose(answers, answers[0], atol=1e-6), "the two fit different models"


def bench_tune(_options):
    with tempfile.TemporaryDirectory() as scratch, release(FIRST_RELEASE) as earlier:
        rounds = []

        def tune(**environment):
            command = [sys.executable, "-m", "nrc", "compare", "spambase", "--tune", "--json"]
            table = json.loads(output_of(*command, cwd=scratch, env=os.environ | environment))
            rounds.append(
                {row["method"].split()[0]: row["rounds"] or f"{row['last_relative_mse']:.0e}" for row in table}
            )

        title = "`nrc compare spambase --tune`, against the first release"
        alternate(title, partial(timed, tune), partial(timed, partial(tune, **earlier)), 3, " s", 1)
    print("rounds now and then:", {name: (rounds[0][name], then) for name, then in rounds[1].items()}, flush=True)


def bench_engine(options):
    scenario = nrc.Scenario.load("spambase").set({"algorithm": {"name": "gradient-tracking", "step": 1e-4}})

    def in_a_study():
        return nrc.compare(scenario, "gradient-tracking step=1e-4", rounds=3000).trials[0].elapsed[-1] / 3000

    def to_the_bit():
        return nrc.run(scenario, rounds=1000, tolerance=0, engine="in-process").seconds["rounds"] / 1000

    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.npz")
        save_problem(job, make_plan(scenario))

        def peer(name):
            python = options.simulators.absolute() / "bin/python"
            return float(output_of(python, HERE / "peer_simulators.py", name, job, env=os.environ | ONE_THREAD))

        for name in ("tvopt", "decent-bench"):
            for title, ours in (("a study's", in_a_study), ("the engine's", to_the_bit)):
                alternate(f"{name}'s gradient-tracking round against {title}", partial(peer, name), ours, 3, " µs", 1e6)


def bench_bytes(_options):
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        rows = random.normal(size=(15_000, 300))
        target = rows @ random.normal(size=300) / 10 + random.logistic(size=len(rows)) > 0
        np.save(f"{scratch}/t.npy", np.column_stack((rows, target)))
        scenario = nrc.Scenario.load("spambase").set({"cost": {"kind": "logistic", "data": f"{scratch}/t.npy"}})
        for name in ("tree", "guarded"):
            result = nrc.run(scenario, set={"algorithm.name": name}, engine="in-process")
            assert result.relative_mse < 1e-12
            print(f"300 features, {name}: {result.bytes / 1e6:,.0f} MB in {result.rounds} rounds", flush=True)
