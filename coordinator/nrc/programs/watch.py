"""`launch` waits for its programs to end, and names the one that has failed.

The agents themselves notice a neighbour that is stuck in a call. This notices what they cannot: a death, at once, and
a program that is stopped or never ends when no neighbour waits for it.
"""

import os
import time
from collections.abc import Sequence
from contextlib import suppress

import psutil

from nrc.core.collecting.health import cause_of_death
from nrc.core.spawning.launcher import Event, Launcher
from nrc.programs.mailbox import Mailbox
from nrc.programs.printing import Printer
from nrc.results.result import RunFailed
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.storage import write_whole
from nrc_scenarios.programs import ProgramPlan

_TICK = 0.05
_LOOK_SECONDS = 0.25  # A look at every agent takes time, so it is made only this often.
_GRACE_SECONDS = 3.0  # This is long enough to hear of a failure and to close some files.
_STOPPED = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)


class Watch:
    def __init__(self, launcher: Launcher, mailboxes: Sequence[Mailbox], plan: ProgramPlan, printer: Printer) -> None:
        self._launcher = launcher
        self._mailboxes = mailboxes
        self._names = plan.names
        self._options = plan.specs[0].fixed.options
        self._printer = printer
        self._running = set(range(len(mailboxes)))
        self._pids: dict[int, int] = {}
        self._began = self._looked_at = time.monotonic()
        self._stopped_since: dict[int, float] = {}
        self._returned_since: dict[int, float] = {}

    def await_ends(self) -> None:
        """Raises RunFailed at the first failure."""
        while self._running:
            for event in self._ends():
                self._check_end(event)
            if self._launcher.broken:
                raise RunFailed("the process that forks the agents has died. Launch the program again.")
            if (now := time.monotonic()) > self._looked_at + _LOOK_SECONDS:
                self._looked_at = now
                self._check_running(now)

    def let_all_clean_up(self, error: BaseException) -> None:
        """Those that are not there by then are for the caller to kill. An agent is not told another's error."""
        failure = "another program has failed." if isinstance(error, RunFailed) else "the launch was interrupted."
        with suppress(OSError):
            write_whole(self._mailboxes[0].give_up, failure.encode())
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._running - set(self._stopped_since) and time.monotonic() < deadline and not self._launcher.broken:
            self._ends()

    def _ends(self) -> list[Event]:
        time.sleep(_TICK)
        events = self._launcher.events()
        self._printer.show()
        self._pids |= {event.agent: event.pid for event in events}
        ends = [event for event in events if event.code is not None]
        self._running -= {event.agent for event in ends}
        # A death says more than what its neighbours have made of it, so it comes first.
        return sorted(ends, key=lambda event: self._has_failed(event.agent))

    def _title(self, agent: int) -> str:
        return f"agent {quoted(self._names[agent])}"

    def _has_failed(self, agent: int) -> bool:
        mailbox = self._mailboxes[agent]
        return mailbox.own_failure.exists() or mailbox.heard_failure.exists()

    def _check_failure(self, agent: int) -> None:
        """One that has failed in a call has said why before any other could hear of it."""
        if self._has_failed(agent):
            mailbox = self._mailboxes[agent]
            files = [*(one.own_failure for one in (mailbox, *self._mailboxes)), mailbox.heard_failure]
            raise RunFailed(next(file for file in files if file.exists()).read_text(encoding="utf-8"))

    def _check_end(self, event: Event) -> None:
        title = self._title(event.agent)
        mailbox = self._mailboxes[event.agent]
        if not event.pid:
            cause = os.strerror(event.code or 0)
            raise RunFailed(f"{title} could not start: {cause}. Use fewer agents, or raise `ulimit -u`.")
        self._check_failure(event.agent)
        if not mailbox.returned.exists():
            where = mailbox.where_in_words()
            cause = cause_of_death(event.code)
            raise RunFailed(f"the program of {title} died {where}: {cause}. A program is not restarted.")

    def _check_running(self, now: float) -> None:
        for agent in sorted(self._running):
            self._check_stopped(agent, now)
            self._check_failure(agent)  # Its threads may keep its process alive.
            self._check_returned(agent, now)
        timeout = self._options.start_timeout
        if now - self._began > timeout:
            late = [
                quoted(self._names[agent]) for agent in self._running if not self._mailboxes[agent].address.exists()
            ]
            if late:
                raise RunFailed(
                    f"the agents {listing(late)} did not start within {timeout:g} s. Raise run.start_timeout."
                )

    def _check_stopped(self, agent: int, now: float) -> None:
        if not _is_stopped(self._pids.get(agent)):
            self._stopped_since.pop(agent, None)
        elif now - self._stopped_since.setdefault(agent, now) > self._options.timeout + _LOOK_SECONDS:
            raise RunFailed(
                f"the program of {self._title(agent)} was stopped {self._mailboxes[agent].where_in_words()}, and gave "
                f"no sign of life for {self._options.timeout:g} s. If it was only paused, raise run.timeout."
            )

    def _check_returned(self, agent: int, now: float) -> None:
        """A program that has returned may still wait for its neighbours, so it is late only once all have returned."""
        if not self._mailboxes[agent].returned.exists():
            return
        self._returned_since.setdefault(agent, now)
        limit = self._options.round_timeout
        if self._running <= set(self._returned_since) and now - max(self._returned_since.values()) > limit:
            raise RunFailed(
                f"the program of {self._title(agent)} has returned, but a thread or a process of its own was still "
                f"running {limit:g} s later. End it, make it a daemon, or raise run.round_timeout."
            )


def _is_stopped(pid: int | None) -> bool:
    try:
        return bool(pid) and psutil.Process(pid).status() in _STOPPED
    except psutil.Error:
        return False
