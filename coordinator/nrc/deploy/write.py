"""Writes a whole deployment."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nrc.common.text import shell_word
from nrc.deploy.bundle_format import BUNDLE_FILE
from nrc.deploy.bundles import write_bundles
from nrc.deploy.containers import (
    STATUS_COMMAND,
    SWARM_CONFIG_BYTES,
    common_name,
    write_compose,
    write_image,
    write_stack,
)
from nrc.deploy.placement import Role, in_batch_job, on_one_host, placed
from nrc.deploy.requirements import for_agent, for_coordinator
from nrc_agent.common.errors import InputError, listing
from nrc_scenarios.plan import Plan


def _packages(plan: Plan, roles: list[Role], host: str, out: Path) -> set[str]:
    """Returns what the roles on that host need. `roles` ends with the coordinator."""
    packages = for_coordinator(plan) if roles[-1].host == host else set()
    for spec, role in zip(plan.specs, roles, strict=False):
        if role.host == host:
            packages |= for_agent(plan, spec, role.folder(out))
    return packages


@contextmanager
def new_deployment(out: Path) -> Iterator[None]:
    """It is whole or absent."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty, and keys are never overwritten. Choose another --out.")
    try:
        yield
    except BaseException:
        shutil.rmtree(out, ignore_errors=True)
        raise


def deploy(plan: Plan, out: Path, placement: Path | None, batch: str | None, insecure: bool) -> list[str]:
    """Returns what to do next."""
    if placement and batch:
        raise InputError("--placement and --batch both say where agents run. Use one.")
    ids = plan.graph.names
    roles = placed(ids, placement) if placement else in_batch_job(ids, batch) if batch else on_one_host(ids)
    shown = shell_word(out)
    flag = " --insecure" if insecure else ""
    with new_deployment(out):
        notes = write_bundles(plan, roles, out, insecure)
        if fields := plan.settings.run.log_state:
            notes.append(f"tell each site that the coordinator will log its {listing(fields)} in every logged round")
        if batch:
            return [
                *notes,
                f"nrc coordinator {shown}/coordinator{flag} &",
                f"mpiexec -n {len(ids)} nrc agent {shown} --rank{flag}",
                "wait $!",
            ]
        images: dict[str, str] = {}
        for host in dict.fromkeys(role.host for role in roles):
            images[host] = write_image(out / host / "image", _packages(plan, roles, host, out))
            write_compose(out / host, [role for role in roles if role.host == host], images[host], insecure)
            where = f"copy {shown}/{host} to its machine, and in it" if host else f"in {shown}"
            notes.append(f"{where} run: docker compose up --build")
        write_stack(out, roles, common_name(images.values()), insecure)
    notes.append(f"that exits 0 even if the run fails; see the coordinator's exit code with: {STATUS_COMMAND}")
    if large := [role.name for role in roles if (role.folder(out) / BUNDLE_FILE).stat().st_size >= SWARM_CONFIG_BYTES]:
        limit = f"Swarm's limit of {SWARM_CONFIG_BYTES:,} bytes"
        return [*notes, f"do not use stack.yml: the bundles of {listing(large)} are over {limit}"]
    return [*notes, f"or, on Docker Swarm, follow the first line of {shown}/stack.yml"]
