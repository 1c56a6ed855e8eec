"""Spreads independent tasks over the cores."""

import signal
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from typing import TypeVar

from nrc.core.spawning.launcher import ONE_THREAD
from nrc_agent.common.errors import AgentError

T = TypeVar("T")
Progress = Callable[[int, int], None]  # (done, total)

_IDLE_SECONDS = 3  # so that workers do not outlive a parent that was killed


def spread(tasks: Sequence[Callable[[], T]], progress: Progress | None = None) -> list[T]:
    """The tasks' results, in their order. loky, unlike multiprocessing, needs no __main__ guard in a user's script."""
    import loky

    if not tasks:
        return []
    pool = loky.ProcessPoolExecutor(
        min(len(tasks), loky.cpu_count()),
        timeout=_IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env=ONE_THREAD,
    )
    try:
        futures = [pool.submit(task) for task in tasks]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            if progress:
                progress(done, len(tasks))
    except loky.BrokenProcessPool:
        raise AgentError("a worker process died, perhaps for want of memory. Use a smaller problem.") from None
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
    return [future.result() for future in futures]
