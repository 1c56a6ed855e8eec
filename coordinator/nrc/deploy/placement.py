"""Which role runs on which host, and at which address."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from nrc.common.addresses import FIRST_PORT, tcp_address
from nrc.common.key_files import is_key
from nrc_agent.common.checking import Section
from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.toml_files import read_toml
from nrc_agent.process.wiring import is_loopback
from nrc_scenarios.schema import Name, validate

COORDINATOR = "coordinator"
_SAFE_NAME = re.compile(r"[a-z0-9](?:[a-z0-9-]{0,28}[a-z0-9])?")


class Host(Section):
    address: str
    agents: list[Name] = Field(default_factory=list)
    port: Annotated[int, Field(ge=1, le=65535)] = FIRST_PORT


class Placement(Section):
    format: Annotated[int, Field(le=1)] = 1
    coordinator: str | None = None  # users' programs have none
    hosts: dict[str, Host]
    keys: dict[str, str] = Field(default_factory=dict)


@dataclass
class Role:
    """`name` is safe as a folder, a service and a DNS name, whatever the agent's id is."""

    name: str
    host: str  # "" on a single host
    address: str  # "" where it is found at start
    own_key: str | None = None

    @property
    def port(self) -> int:
        return int(self.address.rpartition(":")[2])

    def folder(self, out: Path) -> Path:
        return out / self.host / self.name


def role_names(ids: list[str]) -> list[str]:
    """The agents' roles, then the coordinator's."""
    safe = all(_SAFE_NAME.fullmatch(name) for name in ids)
    return [*(f"agent-{name if safe else index}" for index, name in enumerate(ids)), COORDINATOR]


def on_one_host(ids: list[str]) -> list[Role]:
    return [Role(name, "", f"tcp://{name}:{FIRST_PORT}") for name in role_names(ids)]


def in_batch_job(ids: list[str], coordinator: str) -> list[Role]:
    return [Role(name, "", tcp_address(coordinator) if name == COORDINATOR else "") for name in role_names(ids)]


def placed(ids: list[str], path: Path, has_coordinator: bool = True) -> list[Role]:
    tables = read_toml(path)
    try:
        for name, host in tables["hosts"].items() if isinstance(tables.get("hosts"), dict) else ():
            try:
                validate(Host, host)
            except InputError as error:
                raise InputError(f"hosts.{name}.{error}") from None
        placement = validate(Placement, tables)
        if has_coordinator and placement.coordinator is None:
            raise InputError('coordinator is missing. Name its host, as in coordinator = "alpha".')
        if not has_coordinator and placement.coordinator is not None:
            raise InputError("a scenario with no [cost] is for programs, which have no coordinator. Remove that key.")
        return _roles(ids, placement)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _roles(ids: list[str], placement: Placement) -> list[Role]:
    hosts = placement.hosts
    names = role_names(ids)
    index = {name: place for place, name in enumerate(ids)}
    if placement.coordinator is not None and placement.coordinator not in hosts:
        raise InputError(
            f"coordinator: there is no host {quoted(placement.coordinator)}. {suggest(placement.coordinator, hosts)}"
        )
    for agent in [*(str(agent) for host in hosts.values() for agent in host.agents), *placement.keys]:
        if agent not in index:
            raise InputError(f"there is no agent {quoted(agent)}. {suggest(agent, ids)}")
    roles: dict[int, Role] = {}
    for name, host in hosts.items():
        if not _SAFE_NAME.fullmatch(name):
            raise InputError(f"the host {quoted(name)} names a folder. Use lower-case letters, digits and hyphens.")
        places = ([len(ids)] if name == placement.coordinator else []) + [index[str(agent)] for agent in host.agents]
        if tcp_address(host.address, 0)[-2:] != ":0" or host.address == "0.0.0.0" or host.port + len(places) > 65536:
            raise InputError(
                f"hosts.{name}: give the address by which others reach it, with no port, and ports up to 65535."
            )
        for offset, place in enumerate(places):
            if place in roles:
                raise InputError(f"agent {quoted(ids[place])} is placed twice. Give it one host.")
            roles[place] = Role(names[place], name, tcp_address(host.address, host.port + offset))
    if missing := [name for place, name in enumerate(ids) if place not in roles]:
        raise InputError(f"the agents {listing(missing)} have no host. Add them to a host's agents.")
    for agent, key in placement.keys.items():
        if not is_key(key) or list(placement.keys.values()).count(key) > 1:
            raise InputError(f"keys: agent {quoted(agent)} needs a public key of its own, as `nrc keygen` prints it.")
        roles[index[agent]].own_key = key
    ordered = [roles[place] for place in sorted(roles)]
    _check_addresses(ordered)
    return ordered


def _check_addresses(roles: list[Role]) -> None:
    near = [role for role in roles if is_loopback(role.address)]
    if near and len(near) < len(roles):
        raise InputError(
            f"host {quoted(near[0].host)} gives {near[0].name} the loopback address {near[0].address}, "
            "which other hosts "
            "cannot reach. Use the address by which they know it."
        )
    taken: dict[str, Role] = {}
    for role in roles:
        if (other := taken.setdefault(role.address, role)) is not role:
            raise InputError(f"{other.name} and {role.name} would both use {role.address}. Give one host another port.")
