"""What an agent saves between two rounds."""

import zlib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field

from nrc_agent.aggregation.worker import WorkerState
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError
from nrc_agent.common.storage import dumps, loads, typed, write_whole
from nrc_agent.rounds.root import RootState
from nrc_agent.rounds.termination.base import TerminationState
from nrc_agent.rounds.traffic import Traffic
from nrc_agent.rounds.upgrades import upgrade
from nrc_protocol.control import RULES, Regroup
from nrc_protocol.delivery.base import Sent
from nrc_protocol.messages import Verdict

FORMAT = 3
_MAGIC = b"nrc-checkpoint\n"


class TimeVaryingState(Struct):
    """What an agent keeps besides, on a time-varying graph."""

    regroup: Regroup | None = None  # the latest
    task_began_after: Regroup | None = None  # an earlier one, if the run was over before the latest came
    held: dict[int, bytes] = {}  # the newest message from each in-neighbour, while the agent sleeps


class SolverState(Struct, rename={"time_varying": "changing"}):
    round: int
    method: dict[str, Any]  # its State, by the fields' names
    last_heard: Array | None
    verdict: Verdict | None
    termination: TerminationState = field(default_factory=TerminationState)
    worker: WorkerState | None = None
    root: RootState | None = None
    time_varying: TimeVaryingState | None = None


class AgentState(Struct):
    solver: SolverState
    sent: list[Sent]  # a neighbour that died too may need them again
    bytes: int
    traffic: Traffic = field(default_factory=Traffic)


class JournalState(Struct, array_like=True):
    written: int
    rows: list[tuple[int, bytes]]
    states: list[bytes] = []  # With run.log_state, there is one for each row.


class Checkpoint(Struct):
    run: bytes
    scenario: str
    data: str
    agent: AgentState
    counts: dict[str, int]
    journal: JournalState
    format: int = FORMAT
    rules: int = RULES  # a task's log can be replayed only under the rules that wrote it


class Crashes(Struct):
    """The rounds in which a crash has been injected, so that a replay does not inject it again."""

    run: bytes
    rounds: list[int]
    format: int = FORMAT


class Ledger(Struct):
    """Which checkpoints have held masked answers. process/mask_ledger.py explains it."""

    id: str
    rounds: dict[str, int] = {}  # of the last one, by the run's id
    format: int = FORMAT


Saved = TypeVar("Saved", Checkpoint, Crashes, Ledger)


def save(path: Path, content: Checkpoint | Crashes | Ledger, *, durable: bool = False) -> None:
    body = dumps(content)
    write_whole(path, b"".join((_MAGIC, zlib.crc32(body).to_bytes(4, "little"), body)), private=True, durable=durable)


def load(path: Path, kind: type[Saved]) -> Saved | None:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    damaged = PublicInputError(
        f"{path}: the checkpoint is damaged or half-written. Restore it, or recompute the run from round 1: "
        "`nrc resume --from-start`, or across machines, empty every agent's state folder."
    )
    checksum = data[len(_MAGIC) : len(_MAGIC) + 4]
    body = data[len(_MAGIC) + 4 :]
    if not data.startswith(_MAGIC) or checksum != zlib.crc32(body).to_bytes(4, "little"):
        raise damaged
    content = loads(body)
    if content["format"] > FORMAT:
        raise PublicInputError(f"{path}: checkpoint format {content['format']} is from a later release. Upgrade.")
    if "agent" in content:
        upgrade(content)
    try:
        return typed(content, kind)
    except msgspec.ValidationError:
        raise damaged from None
