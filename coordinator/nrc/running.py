"""From a plan to a result, by either engine."""

import os
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nrc.advice import conclude
from nrc.cluster.brief import Brief
from nrc.cluster.launcher import Launcher
from nrc.cluster.local import run_locally
from nrc.engine import Engine, Step, build_costs
from nrc.folders import make_folder
from nrc.reference import optimum_of, pooled_rows
from nrc.result import Result, read_record
from nrc.runlog import RUN_FILES, UNFINISHED, Outcome, RunLog, clear_run_files, disk_trouble
from nrc_agent.errors import AgentError, InputError
from nrc_protocol.control import ROW_HEAD
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario

CALLABLES = "(callables)"  # in place of cost.function, for nrc.minimize


class Observer:
    """Is told how a run goes. This one keeps it to itself."""

    def planned(self, brief: Brief, warnings: list[str], /) -> None:
        return None

    def waiting(self, whom: str) -> None:
        return None

    def logged(self, metrics: dict[str, float]) -> None:
        return None


@dataclass
class Job:
    """How a plan is to be run. Without a launcher it runs in this process."""

    launcher: Launcher | None
    observer: Observer
    started_at: float
    trace: int = 0

    def start(self, plan: Plan, out: Path | None) -> Result:
        if self.launcher is None:
            _check_in_process(plan, self.trace)
        return self._run(plan, make_folder(out, plan.name, RUN_FILES), None)

    def resume(self, folder: Path, from_start: bool) -> Result:
        record = read_record(folder)
        if record["status"] not in UNFINISHED:
            return Result(record, folder)
        if record["scenario"]["cost"].get("function") == CALLABLES:
            raise InputError(
                f"the costs of {folder} were Python objects, which are not saved. Call nrc.minimize again."
            )
        scenario = Scenario(name=record["graph"]["name"], **record["scenario"])
        scenario.origin = str(folder / "run.json")
        return self._run(make_plan(scenario), folder, record, from_start)

    def _run(self, plan: Plan, folder: Path, earlier: dict[str, Any] | None, from_start: bool = False) -> Result:
        brief = Brief.of(plan)
        with RunLog(folder, brief, self.trace, earlier) as log:
            if from_start:
                clear_run_files(folder, [name for name in RUN_FILES if name != "run.json"])
            log.started_at, log.watcher = self.started_at, self.observer.logged
            self.observer.planned(brief, plan.warnings)
            try:
                with threadpool_limits(1):
                    log.optimum = optimum_of(plan)
                outcome = run_locally(plan, brief, log, self.launcher) if self.launcher else _run_in_process(plan, log)
            except (InputError, KeyboardInterrupt):
                log.discard()
                raise
            except AgentError as error:
                outcome = Outcome([None] * len(plan.specs), failure=str(error))
            except OSError as error:
                outcome = Outcome([None] * len(plan.specs), failure=disk_trouble(error, folder))
            return log.finish(*conclude(outcome, brief, pooled_rows(plan)), outcome)


def _check_in_process(plan: Plan, trace: int) -> None:
    if trace:
        raise InputError("the in-process engine sends no messages to trace. Use the default engine.")
    if set(plan.resolved["faults"]) - ({"loss", "down_at", "down_rounds"} if plan.method.lossy else set()):
        plan.notes["faults"] = ["warning: the in-process engine injects no faults, other than the losses of robust"]


def _run_in_process(plan: Plan, log: RunLog) -> Outcome:
    costs, schema = build_costs(plan)
    engine, outcome = Engine(plan, costs, len(schema["variables"])), Outcome([os.getpid()] * len(costs))
    log.begin(schema, [])
    log.write_pids(outcome.pids)
    pending: list[Any] = []
    flushed_at = time.monotonic()

    def flush() -> None:
        block = np.array(pending)
        pending.clear()
        if len(block):
            log.write(block)

    def record(step: Step) -> None:
        nonlocal flushed_at
        rows = np.zeros((len(costs), ROW_HEAD + step.estimates.shape[1]))
        rows[:, 0], rows[0, 1], rows[:, 2], rows[:, ROW_HEAD:] = step.round, step.bytes, step.measure, step.estimates
        pending.append(rows)
        if time.monotonic() - flushed_at > 0.1:
            flush()
            flushed_at = time.monotonic()

    try:
        outcome.endings = [
            ending | {"seconds": engine.seconds} for ending in engine.run(record, plan.settings.run.log_every)
        ]
    except KeyboardInterrupt:
        outcome.interrupted = True
    finally:
        flush()
    outcome.counts = Counter(loss=engine.losses)
    return outcome
