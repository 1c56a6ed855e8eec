"""From a plan to a result, by either engine."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from nrc.core.local import run_locally
from nrc.core.log.brief import Brief
from nrc.core.log.folders import make_folder
from nrc.core.log.outcome import Outcome, disk_trouble
from nrc.core.log.record import RECORD_FILE, UNFINISHED, Record, read_record
from nrc.core.log.runlog import RUN_FILES
from nrc.core.log.watching import Observer
from nrc.core.spawning.launcher import Launcher
from nrc.jobs.logs import finish, open_log, refusal
from nrc.results.result import Result
from nrc.simulation.engine import check_in_step, idle_faults
from nrc.simulation.logged import run_in_process
from nrc.simulation.reference import NO_REFERENCE, optimum_of, optimum_of_own_costs
from nrc_agent.common.errors import AgentError, InputError, listing, quoted
from nrc_agent.common.keys import Overrides
from nrc_scenarios.holdings import CALLABLES
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import PASSED_CLASS, Scenario

# They change no iterate.
RESUMABLE_KEYS = tuple(
    f"run.{key}" for key in ("timeout", "round_timeout", "start_timeout", "deadline", "restarts", "dropouts")
)


@dataclass
class Job:
    """How a plan is to be run. Without a launcher it runs in this process."""

    launcher: Launcher | None
    observer: Observer
    started_at: float
    trace: int = 0
    solves_centrally: bool = False  # for the log, even with costs that are otherwise left to the agents
    is_scratch: bool = False  # The run's folder will be removed unseen.

    def start(self, plan: Plan, out: Path | None) -> Result:
        if self.launcher is None:
            _check_in_process(plan, self.trace)
        return self._run(plan, make_folder(out, plan.name, RUN_FILES), None)

    def resume(self, folder: Path, from_start: bool, changes: Overrides) -> Result:
        record = read_record(folder)
        _check_changes(changes, record)
        if record.status not in UNFINISHED:
            for flag, is_given in (("--from-start", from_start), ("--set", changes)):
                if is_given:
                    self.observer.warn(f"{flag} has no effect on a run that has ended")
            return Result(record, folder)
        if record.graph.of_study:
            raise InputError(f"{folder} is a fit at standing sites, which keep nothing of it. Fit the model again.")
        if record.scenario["cost"].get("function") == CALLABLES:
            raise InputError(
                f"the costs of {folder} were Python objects, which are not saved. Repeat the call that began it."
            )
        if (method := record.method).startswith(PASSED_CLASS) and ":" not in method:
            raise InputError(
                f"the method of {folder} was a Python class, which is not saved. Run it again; "
                'a method that is named as "file.py:Class" can be resumed.'
            )
        scenario = Scenario(name=record.graph.name, **record.scenario)
        if record.recovery_keys.late_default:
            del scenario.tables["algorithm"]["name"]
        if "data" in record.scenario["cost"] and record.schema and record.schema.dates is None:
            scenario.tables["cost"]["dates"] = "stored"  # The run goes on with the numbers that it began with.
        scenario.origin = str(folder / RECORD_FILE)
        return self._run(make_plan(scenario.set(changes)), folder, record, from_start)

    def _run(self, plan: Plan, folder: Path, earlier: Record | None, from_start: bool = False) -> Result:
        brief = Brief.of(plan)
        with open_log(folder, brief, self.trace, earlier) as log:
            log.is_scratch = self.is_scratch
            if from_start:
                log.start_over()
            log.report_to(self.observer, self.started_at, has_clock=self.launcher is not None)
            try:
                log.claim()
                with threadpool_limits(1):
                    log.solve = partial(optimum_of_own_costs if self.solves_centrally else optimum_of, plan)
                    log.optimum = log.solve(log.dead)
                if self.solves_centrally and log.optimum is None:
                    log.add_warnings([NO_REFERENCE])
                outcome = run_locally(plan, brief, log, self.launcher) if self.launcher else run_in_process(plan, log)
            except InputError as error:
                raise refusal(log, error) from None
            except KeyboardInterrupt:
                log.discard()
                raise
            except AgentError as error:
                outcome = Outcome([None] * len(plan.specs), failure=str(error))
            except OSError as error:
                outcome = Outcome([None] * len(plan.specs), failure=disk_trouble(error, folder))
            return finish(log, outcome)


def _check_changes(changes: Overrides, record: Record) -> None:
    for key in changes:
        if key not in RESUMABLE_KEYS:
            raise InputError(
                f"{quoted(key)} cannot change in the middle of a run; only {listing(RESUMABLE_KEYS)} can. "
                "Start a new run with it."
            )
    # With dropouts the agents run another default method, and keep other state.
    if "run.dropouts" in changes and bool(changes["run.dropouts"]) != bool(record.scenario["run"].get("dropouts")):
        raise InputError("run.dropouts cannot change to or from 0 in the middle of a run. Start a new run with it.")


def _check_in_process(plan: Plan, trace: int) -> None:
    check_in_step(plan)
    if trace:
        raise InputError("the in-process engine sends no messages to trace. Use the default engine.")
    idle = idle_faults(plan)
    for key in ("dropouts", "transport"):
        if getattr(plan.settings.run, key):
            idle.append(f"run.{key} has no effect in the in-process engine")
    plan.notes["engine"] = [f"warning: {text}" for text in idle]
