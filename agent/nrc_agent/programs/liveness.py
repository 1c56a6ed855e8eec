"""Tells a dead neighbour, a stuck one and a broken link from a program that is merely slow, with no coordinator."""

import time
from collections.abc import Mapping
from math import inf

from nrc_agent.programs.program_agent import ProgramAgent, ProgramFailed


class Liveness:
    """It knows of time only when `check` is called, which a wait does several times in each run.timeout.

    `moved_at` has the time at which a piece of a long message last came from each neighbour.
    """

    def __init__(self, agent: ProgramAgent, moved_at: Mapping[int, float]) -> None:
        self._agent = agent
        self._moved_at = moved_at
        self._options = agent.spec.options
        self._counts = dict(agent.heard)
        self._heard_at = dict.fromkeys(agent.heard, time.monotonic())
        self._delivered: dict[int, int] = {}  # Each neighbour has said that it has this many of the agent's pieces.
        self._round = 0  # for which it waits
        self._waiting_since = 0.0
        self._busy_since: dict[int, float] = {}  # by neighbour: it has neither sent that round, nor been waiting itself
        self._sent_since: dict[int, float] = {}  # it has said that it has sent that round

    def is_silent(self, neighbour: int, since: float) -> bool:
        heard_at = max(self._heard_at[neighbour], self._moved_at.get(neighbour, since))
        return time.monotonic() - max(since, heard_at) > self._options.timeout

    def check(self) -> None:
        """Raises ProgramFailed if the present round cannot be completed."""
        agent = self._agent
        now = time.monotonic()
        for neighbour, count in agent.heard.items():
            if count != self._counts[neighbour]:
                self._counts[neighbour] = count
                self._heard_at[neighbour] = now
        for neighbour, notice in agent.notices.items():
            # A request to send again may be waiting behind this agent's own long message.
            if notice.pieces != self._delivered.setdefault(neighbour, 0):
                self._delivered[neighbour] = notice.pieces
                self._sent_since.pop(neighbour, None)
        if not (agent.is_waiting and agent.calls):
            return
        if self._round != agent.rounds.round:
            self._round = agent.rounds.round
            self._waiting_since = now
            self._busy_since = {}
            self._sent_since = {}
        for neighbour in sorted(agent.rounds.missing):
            if trouble := self._trouble_with(neighbour, now):
                raise ProgramFailed(f"{agent.title} waited in {agent.call} for {agent.title_of(neighbour)}, {trouble}")

    def _trouble_with(self, neighbour: int, now: float) -> str:
        timeout = self._options.timeout
        notice = self._agent.notices[neighbour]
        if self.is_silent(neighbour, self._waiting_since):
            return (
                f"which gave no sign of life for {timeout:g} s. Its program has died, or the link is down. "
                "If it was only paused, raise run.timeout."
            )
        moved_at = self._moved_at.get(neighbour, -inf)
        if notice.published >= self._round:
            sent_since = max(self._sent_since.setdefault(neighbour, now), moved_at)
            if now - sent_since > timeout:
                return f"whose message did not come in {timeout:g} s. Mend the link, or raise run.timeout."
            return ""
        if notice.is_waiting:  # whoever waits for the one at fault will say so
            self._busy_since[neighbour] = now
        limit = self._options.round_timeout
        busy_since = max(self._busy_since.setdefault(neighbour, now), moved_at)
        if now - busy_since > limit:
            return f"which computed for {limit:g} s. If that is normal, raise run.round_timeout."
        return ""
