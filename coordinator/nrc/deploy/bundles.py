"""A role's bundle: a folder with bundle.json, its secret key, and for an agent its own data and code."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
from msgspec.structs import asdict, replace

from nrc.common.key_files import KEY_FILE, make_key
from nrc.common.keypairs import peer_keys
from nrc.core.log.brief import Brief
from nrc.deploy.bundle_format import (
    BUNDLE_FILE,
    FORMAT,
    AgentBundle,
    Bundle,
    CoordinatorBundle,
    PublicKeys,
    save_bundle,
)
from nrc.deploy.placement import Role
from nrc_agent.aggregation.secure.keyring import partners_of
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.sparse import SparseMatrix
from nrc_agent.common.usercode import source_file
from nrc_agent.costs.share import Function, Holding, Pickled, PrivateTable, Rows, RowsFile
from nrc_agent.methods.base import is_masked
from nrc_agent.spec import Spec
from nrc_scenarios.constraints import without_private
from nrc_scenarios.plan import Plan

_ROWS_FILE = "rows.npz"
_NO_ROLES = ("features", "target", *SparseMatrix.__struct_fields__)


def copy_code(reference: str, scenario_folder: str, folder: Path, file_name: str) -> str:
    source = source_file(reference, scenario_folder) if ":" in reference else None
    if source is None:
        return reference
    if not source.is_file():
        raise InputError(f"{source}: no such file. Paths are relative to the scenario file.")
    shutil.copyfile(source, folder / file_name)
    return f"{file_name}:{reference.rpartition(':')[2]}"


def _pack_holding(spec: Spec, folder: Path, notes: list[str]) -> Holding:
    holding = spec.cost.holding
    if isinstance(holding, Rows):
        arrays = asdict(holding.sparse) if holding.sparse is not None else {"features": holding.features}
        np.savez(folder / _ROWS_FILE, target=holding.response, **arrays, **holding.roles)  # type: ignore[arg-type]
        return RowsFile(_ROWS_FILE)
    if isinstance(holding, PrivateTable):
        source = Path(holding.file)
        ending = re.search(r"(\.[a-z0-9]+)?(\.gz)?$", source.name.lower())
        name = f"data{ending[0] if ending else ''}"
        if source.is_file():
            shutil.copyfile(source, folder / name)
        else:
            notes.append(f"agent {quoted(spec.name)} has no data here: its site puts its own at {folder / name}")
        return replace(holding, file=name)
    if isinstance(holding, Function):
        return Function(copy_code(holding.reference, holding.folder, folder, "cost.py"), "")
    return holding


def _pack_spec(spec: Spec, folder: Path, notes: list[str]) -> Spec:
    """Move what the agent needs into its folder, and refer to it there."""
    method = replace(spec.method, name=copy_code(spec.method.name, spec.method.folder, folder, "method.py"), folder="")
    return replace(spec, cost=replace(spec.cost, holding=_pack_holding(spec, folder, notes)), method=method)


def give_keys(roles: list[Role], out: Path, insecure: bool, notes: list[str]) -> list[str]:
    """Make each role's folder, with a secret key unless it has its own. Returns the public keys."""
    public = []
    for role in roles:
        role.folder(out).mkdir(mode=0o700, parents=True)
        if not insecure:
            public.append(role.own_key or make_key(role.folder(out) / KEY_FILE))
        if role.own_key and not insecure:
            notes.append(f"{role.name} has its own key: its site puts it at {role.folder(out) / KEY_FILE}")
    if insecure and any(role.own_key for role in roles):
        notes.append("note that the placement's [keys] have no effect with --insecure")
    return public


def open_to_containers(folder: Path) -> None:
    """The folder keeps other users out. Its files must be readable where Swarm mounts them for a container's user."""
    for file in folder.iterdir():
        file.chmod(0o600 if file.name == KEY_FILE else 0o644)


def write_bundles(plan: Plan, roles: list[Role], out: Path, insecure: bool) -> list[str]:
    """`roles` ends with the coordinator. Returns what is left for the sites to do."""
    if insecure and is_masked(plan.method):
        raise InputError("masks are drawn from the sites' keys. Leave out --insecure, or set algorithm.masked = false.")
    notes: list[str] = []
    public = give_keys(roles, out, insecure, notes)
    if is_masked(plan.method) and not all(role.own_key for role in roles[:-1]):
        notes.append("note that the keys made here can lift those sites' masks; see `nrc keygen` for keys of their own")
    cost = {key: value for key, value in plan.resolved["cost"].items() if key not in plan.cost.family.private_keys}
    brief = replace(Brief.of(plan), scenario=without_private(plan.resolved) | {"cost": cost})
    common = FORMAT, os.urandom(8).hex(), roles[-1].address

    def keys(own: int, peers: dict[str, str]) -> PublicKeys:
        agents = len(plan.specs)
        partners = partners_of(own, agents) if own < agents and is_masked(plan.method) else []
        return PublicKeys(public[own], public[-1], peers, {str(other): public[other] for other in partners})

    for index, role in enumerate(roles):
        bundle: Bundle
        if role is roles[-1]:
            known = None if insecure else keys(index, {str(agent): key for agent, key in enumerate(public[:-1])})
            bundle = CoordinatorBundle(*common, role.address, known, brief, [other.address for other in roles[:-1]])
        else:
            spec = _pack_spec(plan.specs[index], role.folder(out), notes)
            bundle = AgentBundle(
                *common, role.address, None if insecure else keys(index, peer_keys(spec, public)), spec
            )
        save_bundle(bundle, role.folder(out))
        open_to_containers(role.folder(out))
    return notes


def _unpack_holding(holding: Holding, folder: Path, data: Path | None) -> Holding:
    if isinstance(holding, PrivateTable):
        return replace(holding, file=str(data or folder / holding.file))
    if data:
        raise InputError("--data is for a scenario with {agent} in cost.data. Deploy such a scenario, or leave it out.")
    if isinstance(holding, RowsFile):
        try:
            with np.load(folder / holding.file, allow_pickle=False) as rows:
                roles = {key: rows[key] for key in rows if key not in _NO_ROLES}
                if "features" in rows:
                    return Rows.of(rows["features"], rows["target"], roles)
                parts = (rows[name] for name in ("rows", "columns", "values"))
                return Rows.of(SparseMatrix(tuple(rows["shape"].tolist()), *parts), rows["target"], roles)
        except Exception:  # numpy and zipfile raise many types
            raise InputError(
                f"{folder / holding.file} is missing or damaged. Copy it again from `nrc deploy`."
            ) from None
    return replace(holding, folder=str(folder.absolute())) if isinstance(holding, Function) else holding


def unpack_spec(spec: Spec, folder: Path, data: Path | None) -> Spec:
    """The specification with its files found in `folder`, or its table at `data`."""
    if spec.method.pickled or spec.constraints.own_nonlinear or isinstance(spec.cost.holding, Pickled):
        raise InputError(
            f"{folder / BUNDLE_FILE} holds a pickle, which is never loaded. Copy it again from `nrc deploy`."
        )
    cost = replace(spec.cost, holding=_unpack_holding(spec.cost.holding, folder, data))
    return replace(spec, cost=cost, method=replace(spec.method, folder=str(folder.absolute())))


def data_files(spec: Spec) -> list[str]:
    """The files, other than its key, that an agent's bundle refers to."""
    holding = spec.cost.holding
    references = [spec.method.name, *([holding.reference] if isinstance(holding, Function) else [])]
    code = [file for reference in references if (file := reference.rpartition(":")[0]).endswith(".py")]
    return [holding.file, *code] if isinstance(holding, RowsFile | PrivateTable) else code
