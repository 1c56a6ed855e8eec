"""What tests share."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import nrc
from nrc_scenarios.toml_text import to_toml

ROOT = Path(__file__).parents[1]
NRC = str(Path(sys.executable).with_name("nrc"))
BLOCK = re.compile(r"```(python|toml|console|output)\n(.*?)```", re.DOTALL)
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--disable-quic"]  # for Chromium
SPAMBASE_OPTIMUM = [0.4903266, -0.0429898, 0.6544505, -0.6618975]
HOUSING_OPTIMUM = [-0.0872264, 0.4095198, -0.0365477, -0.7659415, 29.9425819]


def ring(agents=4, **overrides):
    """Spambase on a small ring. Overrides are written as table_key=value."""
    changes = {key.replace("_", ".", 1): value for key, value in overrides.items()}
    return (
        nrc.Scenario.load("spambase")
        .set({"topology": {"kind": "ring", "agents": agents}, "cost.data": "bundled:spambase.csv"})
        .set(changes)
    )


def fixed(rounds, name="nrc", agents=4, **overrides):
    return ring(agents, algorithm_name=name, run_rounds=rounds, run_tolerance=0, **overrides)


def bowls():
    """Three quadratic costs in two variables, with the minimiser [1, 2]."""
    centres = np.array([[0.0, 0.0], [3.0, 1.0], [0.0, 5.0]])
    return [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(2)) for c in centres]


def solve(scenario, **options):
    return nrc.run(scenario, engine="in-process", **options)


def fit(features, target, kind, topology=None, **cost):
    np.save("table.npy", np.column_stack((features, target)))
    return nrc.Scenario(
        topology=topology or {"kind": "ring", "agents": 4}, cost={"kind": kind, "data": "table.npy", **cost}
    )


def saved(scenario, path="scenario.toml"):
    Path(path).write_text(to_toml(scenario.tables), encoding="utf-8")
    return path


def command(*arguments, code=0, **options):
    done = subprocess.run([NRC, *map(str, arguments)], capture_output=True, text=True, timeout=110, **options)
    assert done.returncode == code, done.stderr
    return done


def estimates(result):
    return np.array([agent["x"] for agent in (result["agents"] if isinstance(result, dict) else result.agents)])


def worst_error(result, optimum):
    return np.linalg.norm(estimates(result) - optimum, axis=1).max() / max(np.linalg.norm(optimum), 1e-6)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def logged_rounds(folder):
    path = Path(folder, "metrics.csv")
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def pids(folder):
    return json.loads(Path(folder, "pids.json").read_text())


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def free_ports(count):
    """The first of some consecutive free loopback ports, below those that the system hands out."""
    for first in np.random.default_rng().integers(10_000, 30_000, 100).tolist():
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first
    raise AssertionError("no free ports")


def sweep(values, in_ci):
    """Marks the first `in_ci` parts of a long sweep for `make test-slow`, and the others for `make soak`."""
    return [
        pytest.param(value, marks=pytest.mark.slow if place < in_ci else pytest.mark.soak)
        for place, value in enumerate(values)
    ]


def _steady(text):
    """Without what differs from run to run: seconds, dates in folders' names, and errors at the level of rounding."""
    text = re.sub(r"\b\d+\.\d+ s\b|-\d{8}-\d{6}|\b\d\.\de[-+](?:09|[1-9]\d|00)\b", "#", text)
    return [" ".join(line.split()) for line in text.splitlines()]


def assert_shown(shown, printed):
    """Each line of `shown` must have been printed, as far as it goes before any "..."."""
    for line in _steady(shown):
        start, more, _ = line.partition("...")
        assert any(real.startswith(start) if more else real == line for real in ["", *_steady(printed)]), printed


def run_examples(page):
    """Runs a manual page's blocks, and counts them. One whose first line is `# name.ext` is a file."""
    script, commands, shown, printed = "", [], "", ""
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.(?:py|toml))\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
            commands += [f'"{sys.executable}" -m pytest -q {named[1]}'] * named[1].startswith("test_")
        elif language == "python":
            script += text
        elif language == "output":
            shown += text
        else:
            commands += text.replace("\\\n", "").splitlines()
    Path("page.py").write_text(script, encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(NRC).parent}{os.pathsep}{os.environ['PATH']}"}
    for line in [f'"{sys.executable}" page.py', *commands]:
        done = subprocess.run(line, shell=True, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, line + done.stdout + done.stderr
        printed += done.stderr + done.stdout
    assert_shown(shown, printed)
    return len(BLOCK.findall(page.read_text(encoding="utf-8")))


def run_in_one_shell(page):
    """For the tutorial on standing sites, whose commands leave sites running in the background."""
    shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
    page = page.read_text(encoding="utf-8").replace("7100", str(free_ports(1)))
    blocks = {
        kind: "".join(text for own, text in BLOCK.findall(page) if own == kind)
        for kind in ("console", "python", "output")
    }
    Path("second.py").write_text(blocks["python"], encoding="utf-8")
    script = f"set -e\ntrap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{blocks['console']}"
    environment = os.environ | {"PATH": f"{Path(NRC).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert_shown(blocks["output"], done.stderr + done.stdout)


def trial(seed, rows=400):
    """A made-up clinical trial, with a target for each family of models."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.normal(60, 9, rows).round(1),
            "dose": random.lognormal(0, 0.5, rows),
            "arm": random.choice(["drug", "placebo", "Z ray"], rows),
            "stage": random.integers(1, 4, rows),
            "exposure": random.normal(0, 0.3, rows),
            "copies": random.integers(1, 4, rows),
        }
    )
    t = 0.03 * (frame.age - 60) + 0.4 * (frame.arm == "drug") - 0.3 * np.log(frame.dose)
    return frame.assign(
        amount=t + random.normal(size=rows),
        sick=(t + random.logistic(size=rows) > 0).astype(int),
        visits=random.poisson(2 * np.exp(t)),
        grade=np.array(list("abc"))[(np.outer(t, [0, 1, -1]) + random.gumbel(size=(rows, 3))).argmax(axis=1)],
        time=np.ceil(8 * random.exponential(np.exp(-t))),
        status=random.binomial(1, 0.75, rows),
    )


def dealt_to_sites(rows, seed, least=20):
    """Three to five sites of unequal sizes, named a, b, ..."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 6)
    sizes = least + random.multinomial(len(rows) - least * count, random.dirichlet(np.ones(count)))
    owners = random.permutation(np.repeat(np.arange(count), sizes))
    return {name: rows[owners == place] for place, name in enumerate("abcde"[:count])}
