"""The set-up container's job: as root and with no network, hand each role's volume its own bundle.

It copies each bundle into a volume that only that role mounts, because a container's user cannot read a private key
through a bind mount. The results folder belongs to user 10001, and to the group that owns the Compose file. Bind mounts
have the option `z`, which relabels them under SELinux.
"""

import os
import shutil
import tempfile
from pathlib import Path

from nrc.deploy.bundle_format import BUNDLE_FILE
from nrc.deploy.bundles import write_bundles
from nrc.deploy.placement import on_one_host
from nrc_agent.common.errors import InputError
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario

USER_ID = 10001
_DEMO_GRAPH = "/lab.edges"
_SITES = Path("/sites")
_BUNDLES = Path("/bundles")
_RUNS = Path("/runs")
_OWNER = Path("/owner")


def _hand_over(bundles: Path) -> None:
    for site in _SITES.iterdir():
        for file in (bundles / site.name).iterdir():
            if file.is_symlink() and not file.exists():
                raise InputError(
                    f"{site.name}/{file.name} is a link to {file.readlink()}, which a container cannot follow. "
                    "Put a copy of the file in its place."
                )
        # No file of an earlier deployment may stand in for a missing one. The role could also have left a link here.
        for stale in (entry for entry in site.iterdir() if entry.is_symlink() or not entry.is_dir()):
            stale.unlink()
        for file in (file for file in (bundles / site.name).iterdir() if file.is_file()):
            shutil.copyfile(file, site / file.name)
            os.chown(site / file.name, USER_ID, USER_ID)
            (site / file.name).chmod(0o600)
        os.chown(site, USER_ID, USER_ID)
        site.chmod(0o700)


def _demo() -> Plan:
    """Returns the plan of the README's first run, on the graph that the Compose file has mounted."""
    keys = {"topology.file": _DEMO_GRAPH, "algorithm": {"name": "nrc", "epsilon": 0.3}, "run.log_state": ["y", "z"]}
    plan = make_plan(Scenario.load("exponential").set(keys))
    if {role.name for role in on_one_host(plan.graph.names)} != {site.name for site in _SITES.iterdir()}:
        raise InputError(
            "the graph's agents are not those of docker-compose.yml. For another graph, write its own file with "
            "`nrc deploy exponential --topology FILE --out DIR`."
        )
    return plan


def provision(demo: bool) -> None:
    """With `demo`, the bundles are made here, at the first start."""
    if not _SITES.is_dir():
        raise InputError("this command is the set-up step of a Compose file. Use `docker compose up`.")
    if not demo:
        _hand_over(_BUNDLES)
    elif not all((site / BUNDLE_FILE).exists() for site in _SITES.iterdir()):
        plan = _demo()
        with tempfile.TemporaryDirectory() as scratch:
            write_bundles(plan, on_one_host(plan.graph.names), Path(scratch), insecure=False)
            _hand_over(Path(scratch))
    if _RUNS.is_dir():
        # The coordinator writes here, and the group of whoever owns the Compose file may read and delete.
        os.chown(_RUNS, USER_ID, _OWNER.stat().st_gid)
        _RUNS.chmod(0o2775)
