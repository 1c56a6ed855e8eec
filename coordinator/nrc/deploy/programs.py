"""Writes the bundles of agents inside users' own programs. They have no coordinator."""

import os
from pathlib import Path

from nrc.common.keypairs import peer_keys
from nrc.common.text import shell_word
from nrc.deploy.bundle_format import FORMAT, ProgramBundle, PublicKeys, save_bundle
from nrc.deploy.bundles import copy_code, give_keys, open_to_containers
from nrc.deploy.containers import write_compose, write_image
from nrc.deploy.placement import Role, on_one_host, placed
from nrc.deploy.requirements import for_users_code
from nrc.deploy.write import new_deployment
from nrc_agent.common.errors import InputError, quoted
from nrc_protocol.messages import RUN_ID_BYTES
from nrc_scenarios.programs import ProgramPlan


def deploy_programs(
    plan: ProgramPlan, out: Path, placement: Path | None, program: str | None, insecure: bool
) -> list[str]:
    """With a `program`, as file.py:function, it also writes Compose files that run it. Returns what to do next."""
    if program is not None and not program.rpartition(":")[0].endswith(".py"):
        raise InputError(f"--program {quoted(program)} names no function. Write it as file.py:function.")
    if not (placement or program):
        raise InputError(
            "the scenario has no [cost], so it is for programs of your own. Say where they run with --placement, "
            "or name one for containers with --program. For a whole run, add a [cost]."
        )
    roles = placed(plan.names, placement, has_coordinator=False) if placement else on_one_host(plan.names)[:-1]
    with new_deployment(out):
        notes = _write_bundles(plan, roles, out, program, insecure)
        if program is None:
            first = str(roles[0].folder(out).as_posix())
            call = f"nrc.join({first!r}, insecure=True)" if insecure else f"nrc.join({first!r})"
            return [
                *notes,
                "copy each host's folder to its machine",
                f"in each agent's program, as in: with {call} as me",
            ]
        packages = for_users_code(roles[0].folder(out).glob("*.py"))
        for host in dict.fromkeys(role.host for role in roles):
            image = write_image(out / host / "image", packages)
            write_compose(out / host, [role for role in roles if role.host == host], image, insecure, restarts=False)
            where = f"copy {shell_word(out)}/{host} to its machine, and in it" if host else f"in {shell_word(out)}"
            notes.append(f"{where} run: docker compose up --build")
    return notes


def _write_bundles(plan: ProgramPlan, roles: list[Role], out: Path, program: str | None, insecure: bool) -> list[str]:
    notes: list[str] = []
    public = give_keys(roles, out, insecure, notes)
    deployment = os.urandom(RUN_ID_BYTES).hex()
    for spec, role in zip(plan.specs, roles, strict=True):
        folder = role.folder(out)
        bundle = ProgramBundle(
            format=FORMAT,
            deployment=deployment,
            coordinator="",
            address=role.address,
            keys=None if insecure else PublicKeys(public[spec.fixed.index], "", peer_keys(spec.fixed, public)),
            spec=spec,
            addresses={other: roles[other].address for other in spec.fixed.out_neighbours},
            program=copy_code(program, ".", folder, "program.py") if program else "",
        )
        save_bundle(bundle, folder)
        open_to_containers(folder)
    return notes
