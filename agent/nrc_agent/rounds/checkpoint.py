"""What an agent saves between two rounds, and how the checkpoints of earlier releases are read."""

import zlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from nrc_agent.arrays import Array
from nrc_agent.errors import InputError
from nrc_agent.stopping.leader import LeaderState
from nrc_agent.stopping.referee import RefereeState
from nrc_agent.storage import dumps, loads, typed, write_whole
from nrc_protocol.control import Regroup
from nrc_protocol.delivery.base import Sent
from nrc_protocol.messages import Announcement, Message, Verdict, decode_message, encode

FORMAT = 2
_MAGIC = b"nrc-checkpoint\n"


class TimeVaryingState(Struct):
    """What an agent keeps besides, where the network changes. Sources are named by their index."""

    regroup: Regroup | None = None
    held: dict[int, bytes] = {}  # the newest message from each, while the agent sleeps
    result: bytes = b""
    confirmed: list[int] = []  # those who have heard of the end
    ended: list[int] = []


class SolverState(Struct):
    round: int
    method: dict[str, Any]  # its State, by the fields' names
    referee: RefereeState | None
    leader: LeaderState | None
    stop: Announcement | None
    frozen: bool
    last_heard: Array | None
    verdict: Verdict | None
    changing: TimeVaryingState | None = None


class AgentState(Struct):
    solver: SolverState
    sent: list[Sent]  # a neighbour that died too may need them again
    bytes: int


class JournalState(Struct, array_like=True):
    written: int
    rows: list[tuple[int, bytes]]


class Checkpoint(Struct):
    run: bytes
    scenario: str
    data: str
    agent: AgentState
    counts: dict[str, int]
    journal: JournalState
    format: int = FORMAT


class Crashes(Struct):
    """The rounds in which a crash has been injected, so that a replay does not inject it again."""

    run: bytes
    rounds: list[int]
    format: int = FORMAT


Saved = TypeVar("Saved", Checkpoint, Crashes)


def save(path: Path, content: Checkpoint | Crashes, *, durable: bool = False) -> None:
    body = dumps(content)
    write_whole(path, b"".join((_MAGIC, zlib.crc32(body).to_bytes(4, "little"), body)), private=True, durable=durable)


def load(path: Path, kind: type[Saved]) -> Saved | None:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    damaged = InputError(
        f"{path}: the checkpoint is damaged or half-written. Restore it, or recompute the run from round 1: "
        "`nrc resume --from-start`, or across machines, empty every agent's state folder."
    )
    checksum, body = data[len(_MAGIC) : len(_MAGIC) + 4], data[len(_MAGIC) + 4 :]
    if not data.startswith(_MAGIC) or checksum != zlib.crc32(body).to_bytes(4, "little"):
        raise damaged
    content = loads(body)
    if content["format"] > FORMAT:
        raise InputError(f"{path}: checkpoint format {content['format']} is from a later release. Upgrade.")
    if content["format"] == 1 and "agent" in content:
        _upgrade_from_1(content["agent"])
    try:
        return typed(content, kind)
    except msgspec.ValidationError:
        raise damaged from None


def _upgrade_from_1(agent: dict[str, Any]) -> None:
    """The first stopping rules are forgotten, with all that they said. The first `guarded` keeps only its estimate,
    and falls silent, so that exact passes take over."""
    solver = agent["solver"]
    state, last_heard = solver["state"], solver["rest"][3]
    guarded = {"yz", "peak_z", "stuck_epochs"} <= set(state)
    solver["method"] = {"x": state["x"], "averaging": False} if guarded else state
    solver |= {
        "referee": None,
        "leader": None,
        "stop": None,
        "frozen": False,
        "last_heard": last_heard,
        "verdict": None,
    }
    for sent in agent["sent"]:
        old = decode_message(sent[1])
        sent[1] = encode(Message(old.run, old.kind, old.sender, old.round, [] if guarded else old.values, b"", None))
