"""How a run ended, before it is put into words."""

from collections import Counter
from collections.abc import Sequence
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

    def bytes_on(self, links: Sequence[tuple[int, int]], directed: bool, total: int) -> list[int]:
        """Returns each link's, in both directions. It is empty if some of the `total` is not accounted for."""
        counted = Counter[tuple[int, int]]()
        for ending in self.endings:
            for receiver, sent in ending.sent:
                ends = ending.agent, receiver
                counted[ends if directed else (min(ends), max(ends))] += sent
        return [counted[link] for link in links] if total and counted.total() == total else []

    @property
    def binding(self) -> list[str]:
        """The constraints that bind, with the root's first. Several agents may have named the bound of one entry."""
        endings = sorted(self.endings, key=lambda one: not one.finding)
        return list(dict.fromkeys(name for ending in endings for name in ending.binding))


def disk_trouble(error: OSError, folder: Path) -> str:
    return (
        f"cannot write {error.filename or folder}: {error.strerror}. What was saved is intact: make room, then resume."
    )
