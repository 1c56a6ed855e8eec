"""Compose files, a Swarm stack and an image's build folder. Only names that are safe as text reach them."""

import hashlib
import re
import shutil
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from nrc.common.key_files import KEY_FILE
from nrc.deploy.bundle_format import BUNDLE_FILE, AgentBundle, CoordinatorBundle, read_bundle
from nrc.deploy.bundles import data_files
from nrc.deploy.placement import COORDINATOR, Role
from nrc.deploy.provision import USER_ID
from nrc.deploy.requirements import requirement_lines

STATUS_COMMAND = "docker wait $(docker compose ps -aq coordinator)"
SWARM_CONFIG_BYTES = 1_024_000
# Swarm has no pull policy, and always tries the registry. This one cannot exist (RFC 2606), so nothing is ever pulled.
_IMAGE = "nrc.invalid/newton-consensus"
_STACK_VERSION = "3.8"  # older releases of Swarm need one, whereas Compose warns of it
_PACKAGES = ("nrc", "nrc_scenarios", "nrc_stats", "nrc_agent", "nrc_protocol")
_DOCKERFILE = f"""\
FROM python:3.11-slim
COPY requirements.txt /app/
RUN pip install --no-cache-dir -r /app/requirements.txt \\
    && useradd --uid {USER_ID} --create-home nrc && install -d -o nrc /runs /state
COPY source /app
RUN python -m compileall -q /app && chmod -R a+rX /app
ENV PYTHONPATH=/app PYTHONUNBUFFERED=1
USER {USER_ID}
ENTRYPOINT ["python", "-m", "nrc"]
"""


def write_image(folder: Path, packages: Collection[str]) -> str:
    """The installed release, without its bundled data, as a build context. Returns the image's name."""
    for package in _PACKAGES:
        source = Path(str(import_module(package).__file__)).parent
        shutil.copytree(source, folder / "source" / package, ignore=shutil.ignore_patterns("__pycache__", "bundled"))
    (folder / "requirements.txt").write_text("\n".join(requirement_lines(packages)) + "\n", encoding="utf-8")
    (folder / "Dockerfile").write_text(_DOCKERFILE, encoding="utf-8", newline="\n")
    return _image_name(b"".join(path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()))


def _image_name(content: bytes) -> str:
    return f"{_IMAGE}:{hashlib.sha256(content).hexdigest()[:12]}"


def common_name(images: Collection[str]) -> str:
    """Returns one name for the hosts' images in a stack. Each node builds its own host's image under that name."""
    distinct = sorted(set(images))
    return distinct[0] if len(distinct) == 1 else _image_name("".join(distinct).encode())


def _command(role: Role, insecure: bool, restarts: bool = True) -> list[str]:
    own = (
        [COORDINATOR, "/site", "--runs", "/runs", "--json"]
        if role.name == COORDINATOR
        else ["agent", "/site", *(["--supervised"] if restarts else [])]
    )
    return own + (["--insecure"] if insecure else [])


def _dump(path: Path, comment: str, content: dict[str, Any]) -> None:
    path.write_text(f"# {comment}\n" + yaml.safe_dump(content, sort_keys=False), encoding="utf-8")


def write_compose(folder: Path, roles: list[Role], image: str, insecure: bool, restarts: bool = True) -> None:
    """For the roles of one host. `restarts` says whether an agent can go on after a crash.

    A bind mount keeps the host's owner, so a container's user could not read a private key through one.
    A set-up container therefore copies each bundle into a volume that only that role mounts.
    Under SELinux a container may read a bind mount only with the option z.
    """
    results = ["./runs:/runs:z"] if any(role.name == COORDINATOR for role in roles) else []
    mounts = [
        mount
        for role in roles
        for mount in (f"./{role.name}:/bundles/{role.name}:ro,z", f"{role.name}:/sites/{role.name}")
    ]
    services: dict[str, Any] = {
        "setup": {
            "build": "./image",
            "image": image,
            "pull_policy": "never",
            "user": "0",
            "network_mode": "none",
            "command": ["provision"],
            "volumes": [*mounts, *results, "./docker-compose.yml:/owner:ro,z"],
        }
    }
    for role in roles:
        services[role.name] = {
            "image": image,
            "pull_policy": "never",
            "init": True,
            "command": _command(role, insecure, restarts),
            "depends_on": {"setup": {"condition": "service_completed_successfully"}},
            "volumes": [f"{role.name}:/site", *(results if role.name == COORDINATOR else ())],
            "restart": "no" if role.name == COORDINATOR or not restarts else "on-failure:100",
        } | ({"ports": [f"{role.port}:{role.port}"]} if role.host else {})
    _dump(
        folder / "docker-compose.yml",
        f"docker compose up --build; the run's exit code: {STATUS_COMMAND}" if results else "docker compose up --build",
        {"services": services, "volumes": {role.name: {} for role in roles}},
    )


def write_stack(out: Path, roles: list[Role], image: str, insecure: bool) -> None:
    """Bundles travel as configs and keys as secrets. Data are mounted from each node's own disk."""
    stack: dict[str, Any] = {
        "version": _STACK_VERSION,
        "services": {},
        "volumes": {"runs": {}},
        "configs": {},
        "secrets": {},
    }
    # Swarm never changes a config or a secret, so each deployment names its own.
    deployment = read_bundle(roles[-1].folder(out), CoordinatorBundle).deployment[:8]
    for role in roles:
        here = role.folder(Path()).as_posix()
        config = f"{role.name}-{deployment}"
        secret = f"{role.name}-key" + (f"-{deployment}" if not role.own_key else "")
        command = [*_command(role, insecure), "--state", "/state", "--listen", f"0.0.0.0:{role.port}"]
        mounts: list[Any] = ["runs:/runs"]
        if role.name != COORDINATOR:
            command += ["--advertise", f"{role.name}:{role.port}", "--coordinator", f"{COORDINATOR}:{roles[-1].port}"]
            root = f"${{{re.sub('-', '_', f'nrc_folder_{role.host}').strip('_').upper()}:-./{role.host}}}"
            files = data_files(read_bundle(role.folder(out), AgentBundle).spec)
            mounts = [
                {"type": "bind", "source": f"{root}/{role.name}/{name}", "target": f"/site/{name}", "read_only": True}
                for name in files
            ]
        placement = {"placement": {"constraints": [f"node.labels.nrc == {role.host}"]}} if role.host else {}
        restarts = {"condition": "none"} if role.name == COORDINATOR else {"condition": "on-failure", "delay": "1s"}
        service = stack["services"][role.name] = {
            "image": image,
            "init": True,
            "command": command,
            "configs": [{"source": config, "target": f"/site/{BUNDLE_FILE}"}],
            "volumes": [f"{role.name}:/state", *mounts],
            "deploy": {"endpoint_mode": "dnsrr", "restart_policy": restarts, **placement},
        }
        stack["volumes"][role.name] = {}
        stack["configs"][config] = {"file": f"./{here}/{BUNDLE_FILE}"}
        if not insecure:
            command += ["--key", f"/run/secrets/{KEY_FILE}"]
            service["secrets"] = [{"source": secret, "target": KEY_FILE, "uid": str(USER_ID), "mode": 0o400}]
            stack["secrets"][secret] = {"external": True} if role.own_key else {"file": f"./{here}/{KEY_FILE}"}
    _dump(
        out / "stack.yml",
        f"On each node: docker build -t {image} image. "
        "Then: docker stack deploy --resolve-image never -c stack.yml nrc",
        stack,
    )
