"""Restarts the agents of a local run."""

import os
import time
from collections.abc import Callable

from nrc.core.collecting.health import AgentDied
from nrc.core.collecting.roster import Roster
from nrc.core.spawning.launcher import Launcher
from nrc_agent.common.errors import AgentError


class Restarter:
    def __init__(self, launcher: Launcher, roster: Roster) -> None:
        self.launcher = launcher
        self._roster = roster

    def end(self, agent: int) -> None:
        """Kills that agent's process, if it still runs."""
        if pid := self._roster.members[agent].pid:
            self.launcher.kill(pid)

    def tend(self, on_death: Callable[[AgentDied], None]) -> None:
        """Starts each agent again whose process has ended, or calls `on_death` if it has died too often."""
        launcher = self.launcher
        roster = self._roster
        now = time.monotonic()
        for agent, pid, code in launcher.events():
            member = roster.members[agent]
            if not pid:
                raise AgentError(
                    f"{member.title} could not start: {os.strerror(code or 0)}. Use fewer agents, or raise `ulimit -u`."
                )
            if member.out:
                continue
            if code is None:
                member.pid = pid
                member.heard_at = now
                continue
            member.incarnation = b""
            member.heard_at = now
            member.waiting = []
            member.round = launcher.round_of(agent)
            roster.absent.add(agent)
            try:
                roster.note_death(agent, code)
            except AgentDied as death:
                on_death(death)
            else:
                launcher.start(agent)
        if launcher.broken:
            raise AgentError("the process that forks the agents has died. Resume or repeat the run.")
