"""`make bench`: every figure of docs/performance.md. Each ratio alternates its two sides within this one run."""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import analysis
import control
import coupled
import neighbours
import nrc
import programs
import verdicts
import waiting
from harness import alternate, output_of, release, result_of, running, save_problem, spread, timed
from nrc.core.spawning.launcher import ONE_THREAD
from nrc_scenarios.plan import make_plan
from nrc_stats.datasets.loading import load_dataset
from nrc_stats.tables.reading import Reading

HERE = Path(__file__).parent
WITHOUT_STATE_LOG = "c0b0630"
SPAMBASE = nrc.Scenario.load("spambase")


def fixed(rounds, topology=None, **algorithm):
    changes = {"algorithm": algorithm, "run": {"rounds": rounds, "tolerance": 0}}
    return SPAMBASE.set(changes | ({"topology": topology} if topology else {}))


def round_time(scenario, environment=None):
    result = result_of(scenario, environment)
    return result["seconds"]["rounds"] / result["rounds"]


def bare_round(scenario, batch=False):
    plan, first = make_plan(scenario), nrc.run(scenario, rounds=1, engine="in-process")
    job = {
        "neighbours": plan.graph.out_neighbours,
        "bytes": first.bytes // (2 * first.links),
        "rounds": plan.specs[0].rounds,
    }
    return float(output_of(sys.executable, HERE / "bare_exchange.py", input=json.dumps(job | {"batch": batch})))


def bare_arithmetic():
    return float(output_of(sys.executable, HERE / "bare_arithmetic.py", env=os.environ | ONE_THREAD))


def bench_round(_options):
    scenario = fixed(1000, name="nrc")
    ours = partial(round_time, scenario)
    alternate("an nrc round, 30 processes, against the bare exchange", ours, partial(bare_round, scenario), 15)
    alternate("its arithmetic alone, against the bare exchange", bare_arithmetic, partial(bare_round, scenario))
    if hasattr(os, "SCHED_BATCH"):
        alternate(
            "the same, with our scheduling policy for the baseline too", ours, partial(bare_round, scenario, True)
        )


def bench_state(_options):
    scenario = fixed(1000, name="nrc")
    logged = scenario.set({"run.log_state": ["y", "z"]})
    title = "30 agents that log y and z, against those that do not"
    alternate(f"{title}: a round", partial(round_time, logged), partial(round_time, scenario), 9)
    whole_runs = (partial(timed, partial(result_of, one)) for one in (logged, scenario))
    alternate(f"{title}: the command", *whole_runs, unit=" s", scale=1)
    with release(WITHOUT_STATE_LOG) as earlier:
        title = "a round that logs no state, against the release that cannot"
        alternate(title, partial(round_time, scenario), partial(round_time, scenario, earlier), 21)


def peer_round(environment, scenario):
    plan = make_plan(scenario)
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.npz")
        save_problem(job, plan, rounds=plan.specs[0].rounds, step=plan.method.step)
        launch = [environment / "bin/mpiexec", "-n", str(len(plan.specs)), environment / "bin/python"]
        peer = json.loads(
            output_of(*launch, HERE / "peer_disropt.py", job, env=os.environ | ONE_THREAD).splitlines()[-1]
        )
    assert np.allclose(peer["x"], nrc.run(scenario, engine="in-process").agents[0]["x"]), (
        "the two compute different things"
    )
    return peer["seconds"]


def bench_peer(options):
    for title, topology, theirs, ours in (("30", None, 60, 1000), ("2", {"kind": "path", "agents": 2}, 5000, 5000)):
        scenario = partial(fixed, topology=topology, name="gradient-tracking", step=1e-4)
        alternate(
            f"DISROPT's gradient-tracking round against ours, {title} processes",
            partial(peer_round, options.peer.absolute(), scenario(theirs)),
            partial(round_time, scenario(ours)),
            repeats=3 if topology is None else 5,
        )


def bench_start(_options):
    def fresh():
        command, environment = [sys.executable, "-c", "import numpy, zmq"], os.environ | ONE_THREAD
        for process in [subprocess.Popen(command, env=environment) for _ in range(30)]:
            process.wait()

    ours = partial(timed, partial(result_of, SPAMBASE))
    alternate("`nrc run spambase` against 30 fresh interpreters", ours, partial(timed, fresh), unit=" s", scale=1)


def pss(pids):
    return [psutil.Process(pid).memory_full_info().pss / 1e6 for pid in pids]


def bench_scale(_options):
    def agent_round(agents, rounds):
        """Between two advances of the log. Every round of `nrc` is alike, while `guarded` stops averaging."""
        with running(fixed(10**5, {"kind": "torus", "agents": agents}, name="nrc")) as run:
            run.reach(10)
            first, began = run.logged_round(), time.perf_counter()
            run.reach(first + rounds)
            return (time.perf_counter() - began) / (run.logged_round() - first) / agents

    large, small = partial(agent_round, 1024, 50), partial(agent_round, 100, 400)
    alternate("an agent's round in a torus of 1,024, against one of 100", large, small, 3, " µs", 1e6)
    with running(fixed(10**5, {"kind": "torus", "agents": 1024})) as run:
        run.reach(60)
        print(f"PSS for each of 1,024 agents: {spread(pss(run.pids()), ' MB')}", flush=True)


def bench_large(_options):
    for topology in ({"kind": "torus", "agents": 1024}, {"kind": "star", "agents": 1000}):
        result = result_of(SPAMBASE.set({"topology": topology}))
        print(topology, *(result[key] for key in ("status", "rounds", "relative_mse", "seconds")), flush=True)


def bench_memory(_options):
    with running(fixed(10**6, {"kind": "ring", "agents": 5}, name="nrc")) as run:
        for round_ in (10_000, 100_000):
            run.reach(round_)
            print(
                f"after {round_:,} rounds: 5 agents {sum(pss(run.pids())):.1f} MB, "
                f"coordinator {pss([run.process.pid])[0]:.1f} MB"
            )


def bench_idle(_options):
    with running(fixed(5, {"kind": "ring", "agents": 3}).set({"faults.slow": [[0, 25.0]]})) as run:
        time.sleep(4)
        waiting = psutil.Process(run.pids()[1])
        waiting.cpu_percent()
        time.sleep(20)
        print(f"an agent waiting for a slow neighbour: {waiting.cpu_percent():.2f} % of a core")


def bench_wide(_options):
    with tempfile.TemporaryDirectory() as scratch:
        for method, features in (("guarded", 500), ("nrc", 500), ("jc", 10_000), ("gdc", 10_000)):
            random = np.random.default_rng(0)
            rows = random.normal(size=(1000, features)) / features**0.5
            np.save(Path(scratch, "t.npy"), np.column_stack((rows, rows.sum(axis=1) + random.normal(size=1000) > 0)))
            scenario = fixed(30, {"kind": "ring", "agents": 4}, name=method)
            scenario = scenario.set({"cost": {"kind": "logistic", "data": f"{scratch}/t.npy"}})
            times = spread([round_time(scenario) for _ in range(3)], " ms", 1e3)
            print(f"{method} with {features:,} features, 4 processes: {times} a round", flush=True)


def bench_sparse(_options):
    """20,000 rows with 100 of 20,000 features each, as frequent as words are, in four sites' files."""
    random, width = np.random.default_rng(0), 20_000
    chances, truth = 1 / np.arange(10, width + 10), random.normal(size=width)
    with tempfile.TemporaryDirectory() as scratch:
        for site in range(4):
            with Path(scratch, f"{site}.svm").open("w") as file:
                for drawn in random.choice(width, (5_000, 100), p=chances / chances.sum()):
                    columns = np.unique(drawn)
                    label = truth[columns].sum() / 3 + random.logistic() > 0
                    file.write(f"{label:d} " + " ".join(f"{column + 1}:1" for column in columns) + "\n")
        cost = {"kind": "logistic", "data": f"{scratch}/{{agent}}.svm"}
        with running(nrc.Scenario(topology={"kind": "complete", "agents": 4}, cost=cost)) as run:
            run.reach(1)
            agents, peak = [psutil.Process(pid) for pid in run.pids()], 0
            while run.process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, *(agent.memory_info().rss for agent in agents))
                time.sleep(0.05)
            result, log = run.result(), (run.folder / "states.csv").stat().st_size
    print(
        f"{result['status']} in {result['rounds']} rounds, {result['seconds']['total']:.0f} s, "
        f"{result['bytes'] / 1e6:.0f} MB sent, {log / 1e6:.0f} MB of log, at most {peak / 1e6:.0f} MB an agent"
    )


def bench_table(_options):
    def peak(action):
        tracemalloc.start()
        action()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, name) for name in ("large.csv", "small.csv")]
        for path, rows in zip(paths, (10**6, 10**5), strict=True):
            header = ",".join(f"c{k}" for k in range(20))
            np.savetxt(path, np.random.default_rng(0).normal(size=(rows, 20)), "%.6g", ",", header=header, comments="")
        large, small = (partial(load_dataset, path, Reading(), False) for path in paths)
        plain = partial(np.loadtxt, paths[0], delimiter=",", skiprows=1)
        alternate("1,000,000 x 20 against numpy.loadtxt", partial(timed, large), partial(timed, plain), 3, " s", 1)
        alternate("ten times the rows, time", partial(timed, large), partial(timed, small), 3, " s", 1)
        alternate("ten times the rows, peak memory", partial(peak, large), partial(peak, small), 1, " MB", 1e-6)


def bench_race(_options):
    baselines = ["guarded", "tree", "gossip", "admm", "nids", "gradient-tracking"]
    problems = {
        "spambase": SPAMBASE,
        "housing": nrc.Scenario.load("housing"),
    }
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        rows = random.normal(size=(3000, 49)) / 7
        np.save(Path(scratch, "t.npy"), np.column_stack((rows, rows.sum(axis=1) + random.normal(size=3000) > 0)))
        problems["49 well-scaled features"] = SPAMBASE.set({"cost": {"kind": "logistic", "data": f"{scratch}/t.npy"}})
        for name, problem in problems.items():
            trials = nrc.compare(problem, baselines, tune=True, rounds=1000).trials
            for trial in trials:
                if not trial.rounds:
                    print(f"{name}, {trial.label}: {trial.relative_mse:.0e} after 1,000 rounds", flush=True)
                    continue
                scenario = nrc.Scenario(**trial.scenario).set({"run.rounds": trial.rounds})
                near = [result_of(scenario)["seconds"]["rounds"] for _ in range(3)]
                far = result_of(scenario.set({"faults.delay": 0.02}))["seconds"]["rounds"]
                print(
                    f"{name}, {trial.label}: {trial.rounds} rounds, {trial.bytes / 1e6:.1f} MB, "
                    f"{spread(near, ' s')}, {far:.2f} s with 20 ms",
                    flush=True,
                )


def all_parts():
    return {
        name.removeprefix("bench_"): bench
        for names in (globals(), *map(vars, (waiting, control, coupled, neighbours, verdicts, programs, analysis)))
        for name, bench in names.items()
        if name.startswith("bench_")
    }


def main():
    benches = all_parts()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {' '.join(benches)}")
    parser.add_argument("--peer", type=Path, default=Path(".venv-peer"), help="an environment with DISROPT")
    parser.add_argument(
        "--simulators", type=Path, default=Path(".venv-simulators"), help="one with tvopt and decent-bench"
    )
    options = parser.parse_args()
    for name in options.only or benches:
        benches[name](options)


if __name__ == "__main__":
    main()
