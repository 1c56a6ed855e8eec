"""A clean server that has imported numpy, has seen no data, and forks the agents of one local run.

It reads [index, launch file] from standard input, and writes [index, pid, exit code or nil]. On [nil, need] it first
loads the part of statistics that the agents will need, so that they share its pages.

Its input closes when the coordinator ends or is killed. It then kills its agents, and removes the run's private folder.
With --one it is itself one agent, for platforms that cannot fork.
"""

import contextlib
import hashlib
import os
import select
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import msgpack
import msgspec

from nrc.core.spawning.launcher import Need, kill_group
from nrc.core.spawning.shared_pages import prepare_to_fork
from nrc_agent.common.storage import loads, typed
from nrc_agent.common.usercode import unpickle
from nrc_agent.process.main import AgentProcess
from nrc_agent.process.site import Launch, ProgramLaunch
from nrc_scenarios.kinds import open_share

_MODULE_BY_NEED: dict[Need, str] = {
    "rows": "nrc_stats.models.source",
    "file": "nrc_stats.models.own_file",
    "site": "nrc_stats.site.local_host",
}


def _become_agent(launch_file: str, orphaned: Callable[[], bool]) -> None:
    """Returns only if the agent is to end as a script does, with all of the interpreter's tidying up."""
    content = loads(Path(launch_file).read_bytes())
    launch = typed(content, ProgramLaunch) if content["type"] == "program" else typed(content, Launch)
    agents = launch.agents if isinstance(launch, ProgramLaunch) else launch.spec.facts.agents
    if hasattr(os, "SCHED_BATCH") and agents > (os.cpu_count() or 1):
        # With more agents than cores, let each finish its turn rather than yield to every message that it sends.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    if isinstance(launch, Launch):
        AgentProcess(launch.spec, launch.site, open_share, orphaned).run()
    unpickle(launch.main.data, launch.main.import_path, "program")(orphaned)
    if not launch.is_users_code:
        os._exit(0)


def _run_agent(launch_file: str, orphaned: Callable[[], bool]) -> None:
    try:
        _become_agent(launch_file, orphaned)
    except BaseException:
        traceback.print_exc()
        os._exit(3)


def _forget_the_server(private_files: list[int]) -> None:
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGCHLD, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    for descriptor in private_files:
        os.close(descriptor)


def _reap_one() -> tuple[int, int] | None:
    """Returns the id and the exit code of an agent that has ended. Until it is reaped, no other process has that id."""
    ended = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    if not ended:
        return None
    kill_group(ended.si_pid)
    return ended.si_pid, os.waitstatus_to_exitcode(os.waitpid(ended.si_pid, 0)[1])


def _serve(children: dict[int, int]) -> str | None:
    """Returns None in the server, once its input has closed. In each agent that it forks, it returns a launch file."""
    requests = os.dup(0)
    events = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a user's cost prints must not mix with the events or the result
    woken, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    unpacker = msgpack.Unpacker(unicode_errors="surrogateescape")
    # What every agent would otherwise prepare for itself, in memory of its own.
    msgspec.msgpack.Decoder(Launch)
    hashlib.sha256()
    prepare_to_fork()
    while True:
        readable = select.select([requests, woken], [], [])[0]
        if woken in readable:
            os.read(woken, 4096)
        while children and (ended := _reap_one()):
            os.write(events, msgpack.packb([children.pop(ended[0]), *ended]))
        if requests in readable:
            if not (data := os.read(requests, 4096)):
                return None
            unpacker.feed(data)
            for index, text in unpacker:
                if index is None:
                    import_module(_MODULE_BY_NEED[text])
                    prepare_to_fork()
                    continue
                try:
                    pid = os.fork()
                except OSError as error:
                    os.write(events, msgpack.packb([index, 0, error.errno]))
                    continue
                if not pid:
                    _forget_the_server([requests, events, woken, waker])
                    return str(text)
                children[pid] = index
                os.write(events, msgpack.packb([index, pid, None]))


def _end(children: dict[int, int]) -> NoReturn:
    try:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
            kill_group(pid)
        for pid in children:
            os.waitpid(pid, 0)
        shutil.rmtree(sys.argv[1], ignore_errors=True)
    finally:
        os._exit(0)


def main() -> None:
    if sys.argv[1] == "--one":
        # On Windows, loading SciPy hangs while a thread reads standard input (numpy issue 24290), so move the pipe.
        pipe = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        lifeline = threading.Thread(target=os.read, args=(pipe, 1), daemon=True)
        lifeline.start()
        _run_agent(sys.argv[2], lambda: not lifeline.is_alive())
        return
    server = os.getpid()
    children: dict[int, int] = {}
    try:
        launch_file = _serve(children)
    finally:
        if os.getpid() == server:
            _end(children)
    assert launch_file
    _run_agent(launch_file, lambda: os.getppid() != server)


if __name__ == "__main__":
    main()
