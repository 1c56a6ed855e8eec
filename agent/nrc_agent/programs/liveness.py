"""Tells a dead neighbour, a stuck one and a broken link from a program that is merely slow, with no coordinator."""

import time

from nrc_agent.programs.program_agent import ProgramAgent, ProgramFailed


class Liveness:
    """It knows of time only when `check` is called, which a wait does several times in each run.timeout."""

    def __init__(self, agent: ProgramAgent) -> None:
        self._agent = agent
        self._options = agent.spec.options
        self._counts = dict(agent.heard)
        self._heard_at = dict.fromkeys(agent.heard, time.monotonic())
        self._round = 0  # for which it waits
        self._waiting_since = 0.0
        self._busy_since: dict[int, float] = {}  # by neighbour: it has neither sent that round, nor been waiting itself
        self._sent_since: dict[int, float] = {}  # it has said that it has sent that round

    def is_silent(self, neighbour: int, since: float) -> bool:
        return time.monotonic() - max(since, self._heard_at[neighbour]) > self._options.timeout

    def check(self) -> None:
        """Raises ProgramFailed if the present round cannot be completed."""
        agent = self._agent
        now = time.monotonic()
        for neighbour, count in agent.heard.items():
            if count != self._counts[neighbour]:
                self._counts[neighbour] = count
                self._heard_at[neighbour] = now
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
        if notice.published >= self._round:
            sent_since = self._sent_since.setdefault(neighbour, now)
            if now - sent_since > timeout:
                return f"whose message did not come in {timeout:g} s. Mend the link, or raise run.timeout."
            return ""
        if notice.is_waiting:  # whoever waits for the one at fault will say so
            self._busy_since[neighbour] = now
        limit = self._options.round_timeout
        busy_since = self._busy_since.setdefault(neighbour, now)
        if now - busy_since > limit:
            return f"which computed for {limit:g} s. If that is normal, raise run.round_timeout."
        return ""
