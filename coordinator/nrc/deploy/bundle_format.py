"""bundle.json, and how those of earlier releases are read."""

import json
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from nrc.core.log.brief import Brief
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.storage import typed
from nrc_agent.spec import ProgramSpec, Spec

FORMAT = 2
BUNDLE_FILE = "bundle.json"
_READABLE_BYTES = 100_000


class PublicKeys(Struct, frozen=True):
    public: str  # the role's own
    coordinator: str
    peers: dict[str, str]  # of those whom it admits, by their index as text
    partners: dict[str, str] = {}  # likewise, of those with whom it shares masks


class Bundle(Struct, frozen=True, tag_field="role"):
    format: int
    deployment: str  # random, and the same in all bundles of one `nrc deploy`
    coordinator: str
    address: str  # "" where it is found at start
    keys: PublicKeys | None


class AgentBundle(Bundle, frozen=True, tag="agent"):
    spec: Spec


class CoordinatorBundle(Bundle, frozen=True, tag="coordinator"):
    brief: Brief
    addresses: list[str]  # of the agents


class ProgramBundle(Bundle, frozen=True, tag="program"):
    """For an agent inside a user's program. It names no coordinator."""

    spec: ProgramSpec
    addresses: dict[int, str]  # of its neighbours
    program: str = ""  # file.py:function, if it holds one


B = TypeVar("B", AgentBundle, CoordinatorBundle, ProgramBundle)


def is_for_a_program(folder: Path) -> bool:
    try:
        read_bundle(folder, ProgramBundle)
    except InputError:
        return False
    return True


def save_bundle(bundle: Bundle, folder: Path) -> None:
    content = msgspec.to_builtins(bundle, str_keys=True, enc_hook=lambda array: array.tolist())
    compact = json.dumps(content, separators=(",", ":"))
    text = compact if len(compact) > _READABLE_BYTES else json.dumps(content, indent=1)
    (folder / BUNDLE_FILE).write_text(text + "\n", encoding="utf-8")


def read_bundle(folder: Path, kind: type[B]) -> B:
    path = folder / BUNDLE_FILE
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        if content["format"] > FORMAT:
            raise InputError(f"{path}: bundle format {content['format']} is from a later release. Upgrade.")
        if content["role"] != kind.__struct_config__.tag:
            raise InputError(
                f"{path} is the bundle of the role {quoted(content['role'])}. Start that, or name another."
            )
        if content["format"] == 1 and "spec" in content:
            _upgrade_spec_from_1(content["spec"])
        elif content["format"] == 1:
            _upgrade_brief_from_1(content["brief"])
        return typed(content, kind)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a role's folder from `nrc deploy`.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, msgspec.ValidationError):
        raise InputError(f"{path} is damaged. Copy it again from `nrc deploy`.") from None


def _upgrade_spec_from_1(spec: Tables) -> None:
    """Format 1 had the family's keys and the agent's own holding in one table, and sent its sums to all targets."""
    spec["tree"] |= {"below": spec["targets"], "above": spec["targets"]}
    spec["facts"]["depth"] = spec["facts"]["diameter"]
    cost = spec["cost"]
    if "rows" in cost:
        holding = {"type": "rows-file", "file": cost["rows"]}
    elif "file" in cost:
        holding = {"type": "table", "file": cost["file"], "reading": cost["reading"]}
    elif "function" in cost:
        holding = {"type": "function", "reference": cost["function"], "folder": ""}
    else:
        holding = {"type": "numbers", "values": {key: cost[key] for key in "abcd" if key in cost}}
    keys = {key: cost[key] for key in ("gamma", "beta") if key in cost}
    spec["cost"] = {"kind": cost["kind"], "keys": keys, "holding": holding, "schema": cost["schema"]}


def _upgrade_brief_from_1(brief: Tables) -> None:
    run = brief["scenario"]["run"]
    brief |= {"reliable": not brief["lossy"], "options": run, "tolerance": run["tolerance"]}
