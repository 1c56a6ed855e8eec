"""Running and resuming scenarios. The API and the command line both hand their plans to a Job."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Literal

from nrc.api.notices import warn, warn_of_no_answer
from nrc.common.wording import in_pythons_words
from nrc.core.log.watching import Observer
from nrc.core.spawning.launcher import Launcher
from nrc.jobs.job import Job
from nrc.results.result import Result, RunFailed, exit_code
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Overrides
from nrc_agent.methods.base import Method
from nrc_scenarios.method_text import merged, method_keys
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario

Source = str | os.PathLike[str] | Scenario
Folder = str | os.PathLike[str] | None
MethodLike = str | type[Method] | Method
EngineName = Literal["processes", "in-process"]


class _Warner(Observer):
    def warn(self, text: str) -> None:
        warn(text)


def check_engine(engine: str) -> None:
    if engine not in ("processes", "in-process"):
        raise InputError(f'there is no engine {quoted(engine)}. Use "processes" or "in-process".')


@contextmanager
def job_on(engine: str, trace: int = 0) -> Iterator[Job]:
    check_engine(engine)
    started_at = time.monotonic()
    with Launcher() if engine == "processes" else nullcontext() as launcher:
        yield Job(launcher, _Warner(), started_at, trace)


def handed_back(result: Result) -> Result:
    if result.status == "failed":
        raise RunFailed(result.message, result)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if exit_code(result):
        warn_of_no_answer(result.status, result.message)
    return result


def start(job: Job, plan: Plan, out: Folder) -> Result:
    if out is not None:
        return handed_back(job.start(plan, Path(out)))
    with tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
        job.is_scratch = True
        result = job.start(plan, Path(scratch, "run"))
        result.forget_folder()
    return handed_back(result)


def overrides(given: Overrides | None, rounds: int | None, tolerance: float | None) -> Overrides:
    limits = {"run.rounds": rounds, "run.tolerance": tolerance}
    return {**(given or {}), **{key: value for key, value in limits.items() if value is not None}}


@in_pythons_words
def run(
    scenario: Source = "spambase",
    *,
    method: MethodLike | None = None,
    out: Folder = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    set: Overrides | None = None,
    engine: EngineName = "processes",
    trace: bool = False,
) -> Result:
    """Run a scenario. A run that does not converge returns too, says so in its status, and warns.

    Args:
        scenario: A bundled scenario's name, a file, or a Scenario.
        method: In place of the scenario's: a name with any keys, as in "nrc epsilon=0.3", or a Method.
        out: A new folder for the run. Without it nothing stays on disk.
        rounds: The most rounds to run. By default the scenario says, and otherwise they are 1,000 or more.
        tolerance: How near to x* every agent must come, relative to its size. By default the scenario says, and
            otherwise it is 1e-6. 0 runs all rounds.
        set: Keys to override, as {"table.key": value}.
        engine: "processes" gives each agent its own. "in-process" gives the same bits with no sockets.
        trace: Record every message, for `nrc trace`.

    Raises:
        InputError: The scenario or one of its files is bad.
        RunFailed: An agent, a link or a disk failed.

    >>> import nrc
    >>> nrc.run("exponential", set={"topology.agents": 3}).status
    'converged'
    """
    keys = merged(dict(overrides(set, rounds, tolerance)), method_keys(method))
    with job_on(engine, int(trace)) as job:
        return start(job, make_plan(Scenario.load(scenario).set(keys)), out)


@in_pythons_words
def resume(folder: str | os.PathLike[str], *, from_start: bool = False, set: Overrides | None = None) -> Result:
    """Continue an interrupted or failed run. It ends on the same numbers as if it had never stopped.

    Args:
        folder: The run folder. If that run has ended, its result is returned.
        from_start: Recompute from round 1, as when a checkpoint or the log is damaged.
        set: New values of its waiting times, run.restarts or run.dropouts, as in {"run.timeout": 120}.

    >>> import nrc
    >>> _ = nrc.run("exponential", out="earlier", engine="in-process")
    >>> nrc.resume("earlier").status
    'converged'
    """
    with job_on("processes") as job:
        return handed_back(job.resume(Path(folder), from_start, set or {}))
