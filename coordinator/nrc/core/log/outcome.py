"""How a run ended, before it is put into words."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from nrc_protocol.control import Ending


@dataclass
class Outcome:
    pids: list[int | None]
    counts: Counter[str] = field(default_factory=Counter)
    endings: list[Ending] = field(default_factory=list)
    failure: str = ""
    interrupted: bool = False


def disk_trouble(error: OSError, folder: Path) -> str:
    return (
        f"cannot write {error.filename or folder}: {error.strerror}. What was saved is intact: make room, then resume."
    )
