"""One agent's process under `launch`.

It ends as a script does: the interpreter waits for the program's threads, runs its exit handlers and closes its files.
Any process that the program has left running is then killed, since all are in this one's process group.
"""

import atexit
import contextlib
import faulthandler
import gc
import io
import mmap
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import cloudpickle

from nrc.core.spawning.launcher import kill_group
from nrc.programs.mailbox import WHERE, Mailbox
from nrc.programs.participant import Onlooker, Participant
from nrc_agent.common.errors import AgentError, quoted
from nrc_agent.common.storage import loads, typed, write_whole
from nrc_agent.common.usercode import unpickle, users_traceback
from nrc_agent.costs.share import Pickled
from nrc_agent.process.site import Keys
from nrc_agent.programs.connection import Connection
from nrc_agent.programs.program_agent import ProgramFailed
from nrc_agent.spec import ProgramSpec

_BUFFERED = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
_LOOK_SECONDS = 0.01  # for a neighbour's address
_WATCH_SECONDS = 0.2  # This often it looks for word from the launcher, and whether that has gone.


class _Reporter(Onlooker):
    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        with mailbox.where.open("r+b") as file:
            self._where = mmap.mmap(file.fileno(), WHERE.size)

    def moved(self, call: int, kind: str, is_inside: bool) -> None:
        WHERE.pack_into(self._where, 0, call, kind.encode(), is_inside)

    def failed(self, cause: str) -> None:
        write_whole(self._mailbox.own_failure, cause.encode(errors="backslashreplace"))


@dataclass
class Worker:
    spec: bytes
    program: Pickled
    nodes: dict[int, Hashable]
    run: bytes
    listen: str
    keys: Keys | None
    mailbox: Mailbox

    def __call__(self, orphaned: Callable[[], bool]) -> None:
        if hasattr(os, "setpgid") and os.getpgrp() != os.getpid():
            os.setpgid(0, 0)
        atexit.register(_flush_files)  # It is the first to be registered, and so the last to run.
        watcher = _Watcher(self.mailbox, orphaned)
        for descriptor, path in enumerate(self.mailbox.printed, 1):
            os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), descriptor)
        for stream in (sys.stdout, sys.stderr):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
        faulthandler.enable()  # so that a crash inside a library shows where it was
        spec = typed(loads(self.spec), ProgramSpec)
        try:
            program = unpickle(self.program.data, self.program.import_path, "program")
            connection = Connection(spec.fixed, self.run, self.listen, self.keys)
        except AgentError as error:
            _Reporter(self.mailbox).failed(f"agent {quoted(spec.fixed.name)} could not start: {error}")
            return
        watcher.connection = connection
        write_whole(self.mailbox.address, connection.address.encode())
        try:
            connection.open({other: self._address_of(other) for other in spec.fixed.out_neighbours})
        except ProgramFailed as failure:
            write_whole(self.mailbox.heard_failure, str(failure).encode())
        else:
            self._run(program, spec, connection)
        connection.close()

    def _address_of(self, neighbour: int) -> str:
        """The launcher ends the wait, if that one never starts."""
        path = Mailbox(self.mailbox.folder, neighbour).address
        while not path.exists():
            if self.mailbox.give_up.exists():
                raise ProgramFailed(self.mailbox.give_up.read_text(encoding="utf-8"))
            time.sleep(_LOOK_SECONDS)
        return path.read_text(encoding="utf-8")

    def _run(self, program: Callable[[Participant], object], spec: ProgramSpec, connection: Connection) -> None:
        reporter = _Reporter(self.mailbox)
        me = Participant(spec, connection, self.nodes, reporter)
        try:
            returned = self._result_of(program, me)
            write_whole(self.mailbox.returned, returned)
            me.close()
        except BaseException as error:
            self._report(error, connection, reporter)
            me.__exit__(type(error), error, None)

    def _result_of(self, program: Callable[[Participant], object], me: Participant) -> bytes:
        try:
            value = program(me)
        except SystemExit as leaving:
            if leaving.code:
                raise
            value = None
        finally:
            _flush_files()
        try:
            return bytes(cloudpickle.dumps(value))
        except Exception as error:  # whatever the user's objects raise
            raise TypeError(f"what it returned cannot be copied to the caller ({error}). Return plain data.") from None

    def _report(self, error: BaseException, connection: Connection, reporter: _Reporter) -> None:
        from nrc.results.result import RunFailed

        agent = connection.agent
        if isinstance(error, RunFailed) and agent.failure:
            write_whole(self.mailbox.heard_failure, agent.failure.encode(errors="backslashreplace"))
        else:
            reporter.failed(
                f"the program of {agent.title} raised an error {agent.since_call}:\n{users_traceback(error)}"
            )


def _flush_files() -> None:
    """Python may lose the buffer of a file that is in a cycle of references, by closing its layers in any order."""
    for one in gc.get_objects():
        if issubclass(type(one), _BUFFERED):
            with contextlib.suppress(OSError, ValueError):
                one.flush()


class _Watcher:
    """A thread that tells the program of a failure that only the launcher has seen. It ends an orphaned one."""

    def __init__(self, mailbox: Mailbox, orphaned: Callable[[], bool]) -> None:
        self.connection: Connection | None = None
        self._give_up = mailbox.give_up
        self._orphaned = orphaned
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while not self._orphaned():
            if self.connection and self._give_up.exists():
                with contextlib.suppress(OSError):  # The folder goes with the launcher.
                    self.connection.interrupt(self._give_up.read_text(encoding="utf-8"))
            time.sleep(_WATCH_SECONDS)
        kill_group(os.getpid())
        os._exit(3)
