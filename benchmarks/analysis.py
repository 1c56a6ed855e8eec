"""What an analyst waits for, beside a local fit."""

import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import nrc
from harness import NRC, alternate, timed
from nrc.common.key_files import make_key


def large_files(folder, columns=20, sites=4, rows=1_000_000):
    random, names = np.random.default_rng(0), [f"c{k}" for k in range(columns - 1)]
    paths = [Path(folder, f"site-{site}.csv") for site in range(sites)]
    for path in paths:
        features = random.normal(size=(rows // sites, columns - 1))
        sick = features[:, :3].sum(axis=1) + random.logistic(size=len(features)) > 0
        np.savetxt(path, np.column_stack((features, sick)), "%.6g", ",", header=",".join([*names, "y"]), comments="")
    return paths, names


def bench_describe(_options):
    with tempfile.TemporaryDirectory() as scratch:
        paths, names = large_files(scratch)
        formula = f"y ~ {' + '.join(names)}"
        for family, by in (("gaussian", None), ("binomial", "y")):
            columns = names if by else [*names, "y"]
            alternate(
                f"describing 20 columns of 1,000,000 rows, by {by}, against a {family} fit",
                partial(timed, partial(nrc.describe, columns, paths, by=by)),
                partial(timed, partial(nrc.fit, formula, paths, family)),
                unit=" s",
                scale=1,
            )
        passes = [nrc.fit(formula, paths, "binomial", **keys).rounds // 2 for keys in ({}, {"errors": "robust"})]
        print(f"passes of that fit: {passes[0]}, and with robust errors {passes[1]}", flush=True)


@contextmanager
def standing_sites(scratch):
    """A site for each of the example files. Yields the study, the files and the sites' processes."""
    files = sorted((Path(__file__).parents[1] / "examples").glob("*.csv"))
    keys = {name: make_key(Path(scratch, f"{name}.key")) for name in ("analyst", *(file.stem for file in files))}
    with socket.create_server(("127.0.0.1", 0)) as probe:
        analyst = f"[analyst]\naddress = '127.0.0.1:{probe.getsockname()[1]}'\nkey = '{keys.pop('analyst')}'\n"
    Path(scratch, "study.toml").write_text(
        analyst + "[sites]\n" + "".join(f"{name} = '{key}'\n" for name, key in keys.items())
    )
    commands = (
        [NRC, "site", "study.toml", f"--key={file.stem}.key", f"--data={file}", f"--audit={file.stem}.jsonl"]
        for file in files
    )
    processes = [psutil.Popen(command, cwd=scratch, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with nrc.Study(Path(scratch, "study.toml"), key=Path(scratch, "analyst.key")) as study:
            yield study, files, processes
    finally:
        for process in processes:
            process.terminate()
            process.wait(60)


def bench_standing(_options):
    formula = "I(progression > 200) ~ age + C(sex) + bmi + bp"
    with tempfile.TemporaryDirectory() as scratch, standing_sites(scratch) as (study, files, processes):
        remote, local = (partial(nrc.fit, formula, data, "binomial") for data in (study, files))
        assert np.allclose(remote().params, local().params)
        alternate(
            "a further fit at standing sites, against a local one", partial(timed, remote), partial(timed, local), 9
        )
        for request in range(1, 2_101):
            with suppress(nrc.InputError):  # one in three is refused
                where = f"age > {75 if request % 3 == 0 else request / 100}"
                nrc.describe("age + C(sex)", study, where=where) if request % 2 else remote(where=where)
            if request in (100, 1_100, 2_100):
                memory = processes[0].memory_info().rss / 1e6
                print(f"a site after {request:,} different requests: {memory:.1f} MB", flush=True)
