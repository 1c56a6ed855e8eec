"""Tells an agent that has been restarted from a second one that was started beside it."""

from typing import Literal

from nrc.core.collecting.health import Member

_GRACE = 1.5  # The present process has this many seconds to answer.
_IN_FLIGHT = 0.2  # A process that has died may yet be heard from for this many seconds.


class Duplicates:
    """For agents that their own sites start. A new process takes an agent's place only if the old one stays silent."""

    def __init__(self) -> None:
        self._first_seen: dict[bytes, float] = {}
        self._heirs: dict[str, bytes] = {}
        self._refused: set[bytes] = set()

    def judge(self, member: Member, incarnation: bytes, now: float) -> Literal["heir", "second", "undecided"]:
        if self._heirs.get(member.name) == incarnation:
            return "heir"
        since = self._first_seen.setdefault(incarnation, now)
        if incarnation in self._refused or member.heard_at > since + _IN_FLIGHT:
            self._refused.add(incarnation)
            return "second"
        if now - since < _GRACE:
            return "undecided"
        del self._first_seen[incarnation]
        self._heirs[member.name] = incarnation
        return "heir"
