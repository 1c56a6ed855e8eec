"""Each role runs from its image's source, and may import only what that image's requirements.txt installs."""

import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import nrc
from nrc_scenarios.scenario import BUNDLED
from support import command, free_ports, ring, saved, trial

ONLY = """
import runpy, sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in {absent}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Absent())
runpy.run_module("nrc", run_name="__main__")
"""


def listed(host):
    return {re.split(r"[^\w-]", line)[0] for line in Path("d", host, "image/requirements.txt").read_text().split()}


def absent_modules(host):
    installed = list(listed(host))
    for name in installed:  # It grows as it goes.
        needs = (Requirement(line) for line in metadata.requires(name) or ())
        names = {canonicalize_name(one.name) for one in needs if not one.marker or one.marker.evaluate({"extra": ""})}
        installed += names - set(installed)
    owners = metadata.packages_distributions()
    others = {module for module, names in owners.items() if not {*map(canonicalize_name, names)} & {*installed}}
    return {module for module in others if not module.startswith("nrc")}


def deploy(scenario):
    port = free_ports(8)
    agents = nrc.testing.Network(scenario).ids
    Path("hosts.toml").write_text(
        f'coordinator = "hub"\n[hosts.hub]\naddress = "127.0.0.1"\nport = {port}\nagents = []\n'
        f'[hosts.sites]\naddress = "127.0.0.1"\nport = {port + 1}\nagents = {agents}\n'
    )
    command("deploy", saved(scenario), "--placement", "hosts.toml", "--out", "d")


def start(host, *arguments):
    return subprocess.Popen(
        [sys.executable, "-c", ONLY.format(absent=absent_modules(host)), *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": f"d/{host}/image/source"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def paper():
    return nrc.Scenario.load("exponential").set({"topology.agents": 3, "algorithm.name": "nrc"})


def masked_fit(suffix, formula, kind, **keys):
    for agent in range(3):
        rows = trial(agent, 60)
        {"csv": rows.to_csv, "parquet": rows.to_parquet, "xlsx": rows.to_excel}[suffix](
            f"{agent}.{suffix}", index=False
        )
    cost = {"kind": kind, "data": f"{{agent}}.{suffix}", "formula": formula, "gamma": 0.0, **keys}
    return nrc.Scenario(topology={"kind": "star", "agents": 3}, cost=cost, algorithm={"masked": True})


SCENARIOS = {
    "paper": paper,
    "shared table": lambda: ring(3),
    "lasso": lambda: ring(3, cost_l1=1.0),
    "hinge": lambda: ring(3, cost_kind="hinge"),
    "interior-point": lambda: ring(3, algorithm_name="interior-point"),
    "splines": lambda: masked_fit(
        "csv", "amount ~ bs(age, knots=[60], lower_bound=0, upper_bound=120)", "least-squares"
    ),
    "parquet": lambda: masked_fit("parquet", "sick ~ age + arm", "logistic", by_site=True),
    "workbook": lambda: masked_fit("xlsx", "Surv(time, status) ~ age", "cox"),
    "cvxpy": lambda: nrc.Scenario.load("dispatch").set({"cost.function": f"{BUNDLED}/dispatch_plants.py:make"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_roles_need_nothing_that_their_images_lack(name):
    deploy(SCENARIOS[name]())
    roles = [start("hub", "coordinator", "d/hub/coordinator", "--out", "run")]
    roles += [start("sites", "agent", bundle) for bundle in Path("d/sites").glob("agent-*")]
    try:
        for process in roles:
            output, _ = process.communicate(timeout=60)
            assert process.returncode == 0, output
    finally:
        for process in roles:
            process.kill()
    assert "matplotlib" not in listed("hub") and ("matplotlib" in listed("sites")) == (name == "cvxpy")


def test_an_agent_of_the_papers_costs_needs_no_library_for_tables_or_matrices():
    deploy(paper())
    assert listed("sites") == {"click", "msgpack", "msgspec", "numpy", "pydantic", "pyzmq", "threadpoolctl"}
