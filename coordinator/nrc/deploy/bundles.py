"""A role's bundle: a folder with bundle.json, its secret key, and for an agent its own data and code."""

import json
import os
import re
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from nrc.cluster.brief import Brief
from nrc.cluster.local import peer_keys
from nrc.deploy.keys import KEY_FILE, make_key
from nrc.deploy.placement import Role
from nrc_agent.errors import InputError, quoted
from nrc_agent.spec import Spec
from nrc_agent.usercode import source_file
from nrc_scenarios.plan import Plan

BUNDLE_FORMAT = 1
BUNDLE_FILE = "bundle.json"
_ROWS_FILE = "rows.npz"


def _copy_code(reference: str, scenario_folder: str, folder: Path, file_name: str) -> str:
    source = source_file(reference, scenario_folder) if ":" in reference else None
    if source is None:
        return reference
    if not source.is_file():
        raise InputError(f"{source}: no such file. Paths are relative to the scenario file.")
    shutil.copyfile(source, folder / file_name)
    return f"{file_name}:{reference.rpartition(':')[2]}"


def _pack_spec(spec: Spec, folder: Path, notes: list[str]) -> dict[str, Any]:
    """Move what the agent needs into its folder, and refer to it there."""
    cost = dict(spec.cost)
    if "features" in cost:
        np.savez(folder / _ROWS_FILE, features=cost.pop("features"), target=cost.pop("target"))
        cost["rows"] = _ROWS_FILE
    elif "file" in cost:
        source = Path(cost["file"])
        ending = re.search(r"(\.[a-z0-9]+)?(\.gz)?$", source.name.lower())
        cost["file"] = f"data{ending[0] if ending else ''}"
        if source.is_file():
            shutil.copyfile(source, folder / cost["file"])
        else:
            notes.append(
                f"agent {quoted(spec.name)} has no data here: its site puts its own at {folder / cost['file']}"
            )
    elif "function" in cost:
        cost["function"] = _copy_code(cost["function"], cost.pop("folder"), folder, "cost.py")
    method = spec.method | {
        "name": _copy_code(spec.method["name"], spec.method["folder"], folder, "method.py"),
        "folder": "",
    }
    return replace(spec, cost=cost, method=method).as_dict()


def write_bundles(plan: Plan, roles: list[Role], out: Path, insecure: bool) -> list[str]:
    """`roles` ends with the coordinator. Returns what is left for the sites to do."""
    notes: list[str] = []
    public = []
    for role in roles:
        role.folder(out).mkdir(mode=0o700, parents=True)
        if not insecure:
            public.append(role.own_key or make_key(role.folder(out) / KEY_FILE))
        if role.own_key and not insecure:
            notes.append(f"{role.name} has its own key: its site puts it at {role.folder(out) / KEY_FILE}")
    brief = Brief.of(plan)
    # These lists are the agents' private costs.
    cost = {key: value for key, value in brief.scenario["cost"].items() if key not in ("a", "b", "c", "d")}
    common = {"format": BUNDLE_FORMAT, "deployment": os.urandom(8).hex(), "coordinator": roles[-1].address}
    for index, role in enumerate(roles):
        bundle = common | {"address": role.address}
        if role is roles[-1]:
            bundle |= {"role": "coordinator", "brief": asdict(replace(brief, scenario=brief.scenario | {"cost": cost}))}
            bundle["addresses"] = [other.address for other in roles[:-1]]
            peers = {str(agent): key for agent, key in enumerate(public[:-1])}
        else:
            bundle |= {"role": "agent", "spec": _pack_spec(plan.specs[index], role.folder(out), notes)}
            peers = {} if insecure else peer_keys(plan.specs[index], public)
        bundle["keys"] = None if insecure else {"public": public[index], "coordinator": public[-1], "peers": peers}
        text = json.dumps(bundle, indent=1, default=lambda array: array.tolist())
        (role.folder(out) / BUNDLE_FILE).write_text(text + "\n", encoding="utf-8")
        # The folder keeps other users out. Its files must be readable where Swarm mounts them for a container's user.
        for file in role.folder(out).iterdir():
            file.chmod(0o600 if file.name == KEY_FILE else 0o644)
    return notes


def read_bundle(folder: Path, role: str) -> dict[str, Any]:
    path = folder / BUNDLE_FILE
    try:
        bundle: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        if bundle["format"] > BUNDLE_FORMAT:
            raise InputError(f"{path}: bundle format {bundle['format']} is from a later release. Upgrade.")
        if bundle["role"] != role:
            raise InputError(f"{path} is the bundle of the role {quoted(bundle['role'])}. Start that, or name another.")
        bundle["content"] = Spec.from_dict(bundle["spec"]) if role == "agent" else Brief(**bundle["brief"])
        _ = bundle["address"], bundle["coordinator"], bundle["keys"], bundle["deployment"]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a role's folder from `nrc deploy`.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Copy it again from `nrc deploy`.") from None
    return bundle


def unpack_spec(spec: Spec, folder: Path, data: Path | None) -> Spec:
    """The specification with its files found in `folder`, or its table at `data`."""
    cost = spec.cost | {"folder": str(folder.absolute())}
    if "file" in cost:
        cost["file"] = str(data or folder / cost["file"])
    elif data:
        raise InputError("--data is for a scenario with {agent} in cost.data. Deploy such a scenario, or leave it out.")
    elif "rows" in cost:
        try:
            with np.load(folder / cost["rows"], allow_pickle=False) as rows:
                cost |= {"features": rows["features"], "target": rows["target"]}
        except Exception:  # numpy and zipfile raise many types
            raise InputError(
                f"{folder / cost['rows']} is missing or damaged. Copy it again from `nrc deploy`."
            ) from None
    return replace(spec, cost=cost, method=spec.method | {"folder": cost["folder"]})


def data_files(spec: dict[str, Any]) -> list[str]:
    """The files, other than its key, that an agent's bundle refers to."""
    code = [reference.rpartition(":")[0] for reference in (spec["cost"].get("function", ""), spec["method"]["name"])]
    return [name for name in (spec["cost"].get("rows"), spec["cost"].get("file")) if name] + [
        c for c in code if c.endswith(".py")
    ]
