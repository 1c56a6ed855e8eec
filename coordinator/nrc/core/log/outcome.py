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

    @property
    def binding(self) -> list[str]:
        """The constraints that bind, with the root's first. Several agents may have named the bound of one entry."""
        endings = sorted(self.endings, key=lambda one: not one.finding)
        return list(dict.fromkeys(name for ending in endings for name in ending.binding))


def disk_trouble(error: OSError, folder: Path) -> str:
    return (
        f"cannot write {error.filename or folder}: {error.strerror}. What was saved is intact: make room, then resume."
    )
