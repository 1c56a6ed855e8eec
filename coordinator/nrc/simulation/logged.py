"""A run in this process, with a run folder like any other."""

import os
import time
from collections import Counter

import numpy as np
from msgspec.structs import replace

from nrc.core.log.marks import data_key, marks_of
from nrc.core.log.outcome import Outcome
from nrc.core.log.runlog import RunLog
from nrc.simulation.engine import Engine, Step, build_costs, held_by, open_sources
from nrc_agent.common.arrays import Array
from nrc_protocol.control import ROW_HEAD
from nrc_scenarios.plan import Plan


def run_in_process(plan: Plan, log: RunLog) -> Outcome:
    sources = open_sources(plan)
    costs, schema = build_costs(plan, sources)
    engine = Engine(plan, costs, len(schema.variables), schema=schema)
    outcome = Outcome([os.getpid()] * len(costs))
    secret = log.secret()
    digests = [source.keyed_digest(data_key(secret, agent)) for agent, source in enumerate(sources)]
    marks = [marks_of(log.run, digest, one.schema) for digest, one in zip(digests, sources, strict=True)]
    held = held_by(costs, len(schema.variables))
    log.begin(schema, marks, held=held)
    log.write_pids(outcome.pids)
    pending: list[Array] = []
    pending_states: list[tuple[int, int, bytes]] = []
    flushed_at = time.monotonic()

    def flush() -> None:
        block = np.array(pending)
        pending.clear()
        log.logs.write_method_states(pending_states)
        pending_states.clear()
        if len(block):
            log.write(block)

    def record(step: Step) -> None:
        nonlocal flushed_at
        estimates = held.rows_of(step.estimates) if held else step.estimates
        rows = np.zeros((len(costs), ROW_HEAD + estimates.shape[1]))
        rows[:, 0] = step.round
        rows[0, 1] = step.bytes
        rows[:, 2] = step.measure
        rows[:, ROW_HEAD:] = estimates
        rows[:, 0] *= step.present
        if plan.settings.run.log_state:
            present = np.flatnonzero(rows[:, 0]).tolist()
            pending_states.extend([(step.round, agent, engine.solvers[agent].logged_state()) for agent in present])
        pending.append(rows)
        if time.monotonic() - flushed_at > 0.1:
            flush()
            flushed_at = time.monotonic()

    try:
        outcome.endings = [
            replace(ending, seconds=engine.seconds) for ending in engine.run(record, plan.settings.run.log_every)
        ]
    except KeyboardInterrupt:
        outcome.interrupted = True
    finally:
        flush()
    outcome.counts = Counter(loss=engine.losses)
    return outcome
