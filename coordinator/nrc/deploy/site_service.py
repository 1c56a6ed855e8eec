"""A Compose file and a systemd unit that keep `nrc site` running. Each runs it as the owner of its key."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from nrc.common.text import shell_word
from nrc.core.log.folders import make_folder
from nrc.deploy.accounts import Account
from nrc.deploy.containers import write_image
from nrc.deploy.requirements import for_standing_site
from nrc.sites.serving import SiteFiles, identify
from nrc_agent.common.errors import InputError, quoted
from nrc_stats.tables.reading import Reading

_COMPOSE_FILE = "docker-compose.yml"
_UNIT_FILE = "nrc-site.service"
_IMAGE = "image"
_UNIT = """\
[Unit]
Description=newton-consensus standing site
Wants=network-online.target
After=network-online.target

[Service]
ExecStart={command}
User={user}
Restart=always
RestartSec=5
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=read-only
ReadWritePaths={audit_folder}
SocketBindDeny=any

[Install]
WantedBy=multi-user.target
"""


class Service(NamedTuple):
    commands: list[str]  # Each starts the site.
    notices: list[str]


def write_service(folder: Path, files: SiteFiles, reading: Reading, assignments: Sequence[str]) -> Service:
    identify(files)
    paths = {name: _plain_path(path) for name, path in vars(files).items() if path}
    for text in (text for text in (*map(str, paths.values()), *assignments) if not text.isprintable()):
        raise InputError(f"{quoted(text)} has a control character, which a service file cannot hold. Use another.")
    owner = Account.owning(files.key)
    if paths["audit"].parent.exists():
        _check_audit(paths["audit"], owner)
    make_folder(folder, "", (_COMPOSE_FILE, _UNIT_FILE, _IMAGE))
    owner.make_folder(paths["audit"].parent)
    image = write_image(folder / _IMAGE, for_standing_site(files.data, reading))
    compose = _compose(paths, assignments, image, f"{owner.user}:{owner.group}")
    (folder / _COMPOSE_FILE).write_text(yaml.safe_dump(compose, sort_keys=False), encoding="utf-8")
    words = [
        word.replace("$", "$$") for word in _arguments({name: str(path) for name, path in paths.items()}, assignments)
    ]
    python = _plain_path(Path(sys.executable))
    command = " ".join(map(_unit_word, [str(python), "-m", "nrc", *words]))
    unit = _UNIT.format(command=command, user=owner.user, audit_folder=_unit_word(str(paths["audit"].parent)))
    (folder / _UNIT_FILE).write_text(unit, encoding="utf-8")
    commands = [f"docker compose -f {shell_word(folder / _COMPOSE_FILE)} up --build -d"]
    if obstacle := _obstacle_to_unit(paths, python, owner):
        return Service(commands, [f"the systemd unit cannot start yet, because {obstacle}, and then run this again"])
    return Service([*commands, f"sudo systemctl enable --now {shell_word(_plain_path(folder / _UNIT_FILE))}"], [])


def _plain_path(path: Path) -> Path:
    """systemd takes no ".." in a path. Other links stay, since a site may swap its table by changing one."""
    parts = path.absolute().parts
    if ".." not in parts:
        return Path(*parts)
    end = len(parts) - parts[::-1].index("..")
    return Path(*parts[:end]).resolve().joinpath(*parts[end:])


def _check_audit(audit: Path, owner: Account) -> None:
    place = audit if audit.exists() else audit.parent
    if not owner.may(place, os.W_OK, is_mounted=True):
        raise InputError(
            f"the site would run as user {owner.user}, who owns its key, and who cannot write {place}. Run "
            f"`sudo chown {owner.user} {shell_word(place)}`, or name an --audit in a new folder."
        )


def _obstacle_to_unit(paths: dict[str, Path], python: Path, owner: Account) -> str | None:
    """A container is handed its files and has its own Python, but a unit must reach them on this machine."""
    if not owner.is_known:
        return f"user {owner.user}, who owns the key, has no account. Give the key to a user who has"
    needs = [(python, os.X_OK), (Path(__file__), os.R_OK), (paths["audit"].parent, os.W_OK)]
    needs += [(path, os.R_OK) for name, path in paths.items() if name != "audit"]
    for path, mode in needs:
        if not owner.may(path, mode):
            return f"user {owner.user}, who owns the key, cannot use {path}. Move that, or open it and its folders"
    return None


def _arguments(paths: dict[str, str], assignments: Sequence[str]) -> list[str]:
    flags = [f"--{name}={path}" for name, path in paths.items() if name != "study"]
    return ["site", paths["study"], *flags, *(f"--set={text}" for text in assignments)]


def _unit_word(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def _compose(paths: dict[str, Path], assignments: Sequence[str], image: str, user: str) -> dict[str, object]:
    """A file that may change is mounted by its folder. Alone, it would stay as it was once an editor replaces it."""
    mounts = []
    inside = {}
    for name, path in paths.items():
        is_fixed = name in ("study", "key")
        inside[name] = f"/site/{name}" if is_fixed else f"/site/{name}/{path.name}"
        source = str(path if is_fixed else path.parent).replace("$", "$$")
        mounts.append({"type": "bind", "source": source, "target": f"/site/{name}", "read_only": name != "audit"})
    service = {
        "build": f"./{_IMAGE}",
        "image": image,
        "pull_policy": "never",
        "init": True,
        "command": [word.replace("$", "$$") for word in _arguments(inside, assignments)],
        "user": user,
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "volumes": mounts,
        "restart": "unless-stopped",
    }
    return {"services": {"site": service}}
