"""Writes a fit at standing sites into a run folder like any other."""

import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from nrc.core.log.brief import Brief
from nrc.core.log.marks import Marks
from nrc.core.log.outcome import Outcome
from nrc.core.log.watching import Observer
from nrc.jobs.logs import finish, open_log
from nrc.results.result import Result
from nrc.sites.dialogue import Answered, ask_sites
from nrc.sites.sites import Sites
from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Tables
from nrc_agent.rounds.ending import with_solution
from nrc_agent.spec import Spec
from nrc_protocol.control import ROW_HEAD, Ending
from nrc_scenarios.plan import Plan
from nrc_stats.analyses.model import ROUNDS_A_PASS, Fit, Model, Solving


def fit_at(sites: Sites, plan: Plan, keys: Tables, folder: Path, observer: Observer, started_at: float) -> Result:
    """The folder is written at the end. Nothing of a request can be resumed, since the sites keep nothing."""
    spec = plan.specs[0]
    began = time.monotonic()
    answered = ask_sites(sites, Model(keys, Solving(plan.method, spec)))
    rows = _rows_by_round(answered)[: spec.rounds]
    solution = answered.result.solution
    if solution and solution.x is not None:
        rows[-1, ROW_HEAD - 1 :] = solution.error, *solution.x
    endings = _endings(answered, spec, len(rows), time.monotonic() - began)

    with open_log(folder, replace(Brief.of(plan), links=[], of_study=True)) as log:
        log.report_to(observer, started_at, has_clock=False)
        log.begin(answered.schema, [Marks()] * len(sites.names))
        log.add_warnings(answered.warnings)
        block = np.repeat(rows[:, None], len(sites.names), axis=1)
        block[:, 1:, 1] = 0  # The bytes count once.
        log.write(block)
        return finish(log, Outcome([None] * len(sites.names), endings=endings))


def _rows_by_round(answered: Answered[Fit]) -> Array:
    passes = zip(answered.bytes_by_pass, answered.result.passes, strict=True)
    rows = np.repeat([[0, sent, one.error, *one.x] for sent, one in passes], ROUNDS_A_PASS, axis=0).astype(float)
    rows[:, 0] = np.arange(1, len(rows) + 1)
    return rows


def _endings(answered: Answered[Fit], spec: Spec, rounds: int, seconds: float) -> list[Ending]:
    """Returns the analyst's ending, and then the sites'."""
    _, solution, context = answered.result
    verdict = solution.verdict if solution else "round-limit"
    if verdict == "converged" and not spec.tolerance:  # Such a run claims nothing.
        verdict = "round-limit"
    ending = Ending(verdict, 0, rounds, worse=False, seconds=seconds)
    of_sites = [
        replace(ending, agent=site, flags=own.flags, own_fit=own.own_fit) for site, own in enumerate(answered.findings)
    ]
    return [with_solution(ending, context, solution, spec.constraints, answered.schema), *of_sites]
