"""Starts and ends the agents of a local run. It imports little, so that it can start before the scenario is read."""

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Literal, NamedTuple, Self

import msgpack

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_LONGEST_FOLDER = 80  # an ipc path has about 100 bytes

Need = Literal["rows", "file", "site"]  # An agent is handed rows, or it opens a file, or it answers an analyst.


class Event(NamedTuple):
    agent: int
    pid: int  # 0 if it could not start; `code` is then an errno
    code: int | None  # None when it starts


def can_fork() -> bool:
    """On macOS a fork can crash once Accelerate, numpy's linear algebra there, has run."""
    return hasattr(os, "fork") and sys.platform != "darwin" and os.environ.get("NRC_START") != "spawn"


def kill_group(pid: int) -> None:
    """A user's program leads a process group, which has all that it has started. Any other agent leads none."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


class Launcher:
    """Forks agents from a clean server where that is safe, and otherwise starts each afresh."""

    def __init__(self) -> None:
        short = (
            "/tmp"
            if len(os.fsencode(tempfile.gettempdir())) + 13 > _LONGEST_FOLDER and os.access("/tmp", os.W_OK)
            else None
        )
        self.folder = Path(tempfile.mkdtemp(prefix="nrc-", dir=short))  # only its owner can enter it
        self.fits_ipc = len(os.fsencode(self.folder)) <= _LONGEST_FOLDER and str(self.folder).isprintable()
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._fresh: dict[int, subprocess.Popen[bytes]] = {}
        self._alive: set[int] = set()
        self._fork_server: subprocess.Popen[bytes] | None = None
        if can_fork():
            self._fork_server = self._python(str(self.folder), stdout=subprocess.PIPE)
            self._reader = threading.Thread(target=self._read_events, daemon=True)
            self._reader.start()

    @staticmethod
    def _python(*arguments: str, stdout: int) -> subprocess.Popen[bytes]:
        # A session of their own keeps Ctrl-C from the agents, so that the coordinator can collect their last states.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "nrc.core.spawning.fork_server", *arguments],
            stdin=subprocess.PIPE,
            stdout=stdout,
            bufsize=0,
            env={**os.environ, **ONE_THREAD, "MALLOC_ARENA_MAX": "1", "PYTHONUNBUFFERED": "1"},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def _read_events(self) -> None:
        assert self._fork_server
        for fields in msgpack.Unpacker(self._fork_server.stdout):
            event = Event(*fields)
            (self._alive.add if event.code is None else self._alive.discard)(event.pid)
            self._events.put(event)

    @property
    def broken(self) -> bool:
        """The reader ends with the fork server. Ctrl-C in Popen.poll could leave its lock held, and `close` waiting."""
        return self._fork_server is not None and not self._reader.is_alive()

    def launch_file(self, agent: int) -> Path:
        return self.folder / f"{agent}.launch"

    def new_gauge(self, agent: int) -> str:
        path = self.folder / f"{agent}.round"
        path.write_bytes(bytes(8))
        return str(path)

    def round_of(self, agent: int) -> int:
        """The round that an agent was last in, even if it died before it could say so."""
        try:
            return int.from_bytes((self.folder / f"{agent}.round").read_bytes(), "little")
        except FileNotFoundError:
            return 0

    def load(self, need: Need) -> None:
        """Has the fork server import what its agents will need. An agent that is started afresh does so itself."""
        self._tell_fork_server(None, need)

    def _tell_fork_server(self, agent: int | None, text: str) -> None:
        if self._fork_server and self._fork_server.stdin:
            with contextlib.suppress(BrokenPipeError):  # `broken` reports it.
                self._fork_server.stdin.write(msgpack.packb([agent, text], unicode_errors="surrogateescape"))

    def start(self, agent: int) -> None:
        if self._fork_server:
            self._tell_fork_server(agent, str(self.launch_file(agent)))
            return
        try:
            self._fresh[agent] = self._python("--one", str(self.launch_file(agent)), stdout=2)
            self._events.put(Event(agent, self._fresh[agent].pid, None))
        except OSError as error:
            self._events.put(Event(agent, 0, error.errno))

    def kill(self, pid: int) -> None:
        for process in (process for process in self._fresh.values() if process.pid == pid):
            process.kill()
        if pid in self._alive:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def events(self) -> list[Event]:
        for agent, process in list(self._fresh.items()):
            if process.poll() is not None:
                self._events.put(Event(agent, process.pid, process.returncode))
                kill_group(process.pid)
                self._fresh.pop(agent).communicate()
        return [self._events.get() for _ in range(self._events.qsize())]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def end_agents(self) -> None:
        """Kill those that run, and keep the folder."""
        for pid in [*self._alive, *(process.pid for process in self._fresh.values())]:
            self.kill(pid)

    def close(self) -> None:
        """End every agent, and wait until they are gone."""
        for process in self._fresh.values():
            process.kill()
            kill_group(process.pid)
            process.communicate()
        self._fresh.clear()
        if (fork_server := self._fork_server) and fork_server.stdin and not fork_server.stdin.closed:
            assert fork_server.stdout
            fork_server.stdin.close()
            try:
                tidy = fork_server.wait(30) == 0
            except subprocess.TimeoutExpired:
                fork_server.kill()
                tidy = fork_server.wait() == 0
            self._reader.join(5)
            fork_server.stdout.close()
            for pid in () if tidy else self._alive:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
                kill_group(pid)
        shutil.rmtree(self.folder, ignore_errors=True)
