"""The analyst's part in a fit. It runs the task of any run's root, and each query becomes one order to all sites."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from nrc.analyst.dialogue import Dialogue, carry_out
from nrc.analyst.sites import Sites
from nrc.jobs.advice import finish
from nrc.runfolder.brief import Brief
from nrc.runfolder.marks import Marks
from nrc.runfolder.outcome import Outcome
from nrc.runfolder.result import Result
from nrc.runfolder.runlog import RunLog
from nrc.runfolder.watching import Observer
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.constraints.resolve import feasible_point, region_of
from nrc_agent.costs.family import DataFamily
from nrc_agent.costs.source import agreed_schema, cost_of_dataset
from nrc_agent.data.dataset import Dataset
from nrc_agent.methods.base import is_masked
from nrc_agent.methods.suitability import check_problem
from nrc_agent.rounds.ending import with_solution
from nrc_agent.rounds.main_task import main_task
from nrc_agent.rounds.solver import starting_point
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.runner import TaskRunner
from nrc_agent.tasks.task import Start
from nrc_protocol.control import ROW_HEAD, Ending, Schema
from nrc_scenarios.constraints import check_fit
from nrc_scenarios.plan import Plan
from nrc_scenarios.schema import Tables

_ROUNDS_A_PASS = 2  # down to the sites, and back


@dataclass
class _Course:
    schema: Schema
    log: list[Array]  # a row for each round
    endings: list[Ending]  # the analyst's, and then the sites'


def fit_at(sites: Sites, plan: Plan, keys: Tables, folder: Path, observer: Observer, started_at: float) -> Result:
    """The folder is written at the end. Nothing of a request can be resumed, since the sites keep nothing."""
    repeats: list[str] = []
    with np.errstate(all="ignore"):
        course = carry_out(sites, lambda dialogue: _fit(dialogue, plan, keys), repeats.append)
    with RunLog(folder, replace(Brief.of(plan), links=[], of_study=True)) as log:
        log.report_to(observer, started_at, has_clock=False)
        log.begin(course.schema, [Marks()] * len(sites.names))
        log.add_warnings(repeats)
        block = np.repeat(np.array(course.log)[:, None], len(sites.names), axis=1)
        block[:, 1:, 1] = 0  # the bytes count once
        log.write(block)
        return finish(log, Outcome([None] * len(sites.names), endings=course.endings))


def _fit(dialogue: Dialogue, plan: Plan, keys: Tables) -> _Course:
    spec, family, began = plan.specs[0], plan.cost.family, time.monotonic()
    assert isinstance(family, DataFamily)
    schema = agreed_schema(dialogue.open("fit", keys, is_masked(plan.method)), family, plan.cost.drops)
    n = len(schema.variables)
    check_problem(plan.method, spec, n)
    check_fit([spec.constraints], schema)
    region = region_of(spec.constraints, schema) if spec.constraints.exist else None
    x = feasible_point(region, starting_point(spec, n)) if region else starting_point(spec, n)
    context = TaskContext(
        cost=cost_of_dataset(Dataset.empty(family.labelled), schema, family, is_masked=True),
        members=len(plan.specs),
        tolerance=spec.tolerance,
        region=region and region.scaled(len(plan.specs)),
        has_private_constraints=False,
        full_hessian=True,
        masked=True,
        has_formula=True,
    )
    dialogue.agree(schema)

    runner = TaskRunner(main_task(plan.method, context, n))
    start = Start([x], is_near=False)
    log: list[Array] = []
    while runner.request is not None and len(log) < spec.rounds:
        if not isinstance(runner.request, Query):
            runner.resume(start)
            continue
        runner.resume(dialogue.ask(runner.request, context.centring.means))
        x, error = (context.progress.estimate, context.progress.error) if context.progress else (x, np.inf)
        for _ in range(min(_ROUNDS_A_PASS, spec.rounds - len(log))):
            log.append(np.concatenate(([len(log) + 1, dialogue.sites.bytes, error], x)))
    findings = dialogue.finish()

    solution = runner.result
    if solution and solution.x is not None:
        log[-1][ROW_HEAD - 1 :] = solution.error, *solution.x
    verdict = solution.verdict if solution else "round-limit"
    verdict = "round-limit" if verdict == "converged" and not spec.tolerance else verdict  # such a run claims nothing
    ending = Ending(verdict, 0, len(log), worse=False, seconds=time.monotonic() - began)
    of_sites = [replace(ending, agent=at, flags=own.flags, own_fit=own.own_fit) for at, own in enumerate(findings)]
    return _Course(schema, log, [with_solution(ending, context, solution, spec.constraints, schema), *of_sites])
