"""A Compose file and a systemd unit that keep `nrc site` running. Each runs it as the owner of its key."""

import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from nrc.common.text import shell_word
from nrc.core.log.folders import make_folder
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


def write_service(folder: Path, files: SiteFiles, reading: Reading, assignments: Sequence[str]) -> list[str]:
    """Returns the commands that start it."""
    identify(files)
    paths = {name: path.absolute() for name, path in vars(files).items() if path}
    for text in (text for text in (*map(str, paths.values()), *assignments) if not text.isprintable()):
        raise InputError(f"{quoted(text)} has a control character, which a service file cannot hold. Use another.")
    make_folder(folder, "", (_COMPOSE_FILE, _UNIT_FILE, _IMAGE))
    paths["audit"].parent.mkdir(parents=True, exist_ok=True)
    owner = files.key.stat()
    image = write_image(folder / _IMAGE, for_standing_site(files.data, reading))
    compose = _compose(paths, assignments, image, f"{owner.st_uid}:{owner.st_gid}")
    (folder / _COMPOSE_FILE).write_text(yaml.safe_dump(compose, sort_keys=False), encoding="utf-8")
    words = [
        word.replace("$", "$$") for word in _arguments({name: str(path) for name, path in paths.items()}, assignments)
    ]
    command = " ".join(map(_unit_word, [sys.executable, "-m", "nrc", *words]))
    unit = _UNIT.format(command=command, user=owner.st_uid, audit_folder=_unit_word(str(paths["audit"].parent)))
    (folder / _UNIT_FILE).write_text(unit, encoding="utf-8")
    return [
        f"docker compose -f {shell_word(folder / _COMPOSE_FILE)} up --build -d",
        f"sudo systemctl enable --now {shell_word((folder / _UNIT_FILE).absolute())}",
    ]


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
