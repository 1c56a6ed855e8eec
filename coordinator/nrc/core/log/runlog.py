"""A run's folder while the run goes on.

run.json is written first, with the status `interrupted`, so that the folder can be resumed whenever the run is killed.
`begin` opens the logs once the variables are known, and cuts an earlier attempt's back to their last whole round.
`write` appends rounds, and `finish` replaces run.json with the result.
"""

import contextlib
import os
import shutil
import time
from collections.abc import Callable, Sequence
from math import isfinite
from pathlib import Path
from typing import Self

import numpy as np
from msgspec.structs import replace

from nrc.common.text import strict_json
from nrc.common.wording import worded
from nrc.core.log.brief import Brief
from nrc.core.log.estimates import Estimates, FilledEstimates, HeldEstimates, WholeEstimates, logs_only_held
from nrc.core.log.events import Event, scheduled_events
from nrc.core.log.folders import lock_folder
from nrc.core.log.held import Held
from nrc.core.log.logs import Logs
from nrc.core.log.marks import UNCHECKED, Marks, to_store
from nrc.core.log.method_state import STATE_FILE, cut_to_logged_rounds
from nrc.core.log.metrics import Metrics, measure, presence
from nrc.core.log.outcome import Outcome, disk_trouble
from nrc.core.log.record import (
    RECORD_FILE,
    UNFINISHED,
    AgentRecord,
    Departure,
    GraphRecord,
    Record,
    RecoveryKeys,
    Status,
)
from nrc.core.log.watching import Observer
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError, quoted
from nrc_agent.common.storage import stored_secret, write_whole
from nrc_agent.process.mask_ledger import FRESH_MASKS
from nrc_protocol.control import ROW_HEAD, RULES, Ending, Schema
from nrc_protocol.messages import RUN_ID_BYTES

RUN_FILES = (RECORD_FILE, "states.csv", "metrics.csv", "times.csv", "pids.json", "trace.csv", STATE_FILE, "state")

_MANY_NUMBERS = 10_000  # With more in each round, a log of a thousand rounds has hundreds of megabytes.
_MOST_EVENTS = 1_000  # With more, run.json would grow without bound in a long run with faults.

# It adds what the kind of problem has to say to a record, such as a fit's standard errors or a problem's prices.
Completion = Callable[[Record, Brief, Schema, Sequence[Ending]], Record]


def _fresh_keys(brief: Brief, trace: int) -> RecoveryKeys:
    return RecoveryKeys(os.urandom(RUN_ID_BYTES).hex(), brief.fingerprint, [], trace, rules=RULES, holds_parts=True)


def _unordered_levels(schema: Schema) -> object:
    return {name: set(levels) for name, levels in schema.levels.items()}, set(schema.classes or ())


class RunLog:
    """`complete` adds to each record. `earlier` is the record of the run that this one continues."""

    def __init__(
        self, folder: Path, brief: Brief, complete: Completion, trace: int = 0, earlier: Record | None = None
    ) -> None:
        if earlier and earlier.recovery_keys.scenario != brief.fingerprint:
            raise InputError(f"the graph or its weights have changed since the run in {folder} began. Put them back.")
        self.folder = folder
        self.brief = brief
        self.state_folder = folder / "state"
        self._lock = lock_folder(folder)
        self._earlier = earlier
        self.logs = Logs(folder, brief.names)
        self._complete = complete
        self.keys = earlier.recovery_keys if earlier else _fresh_keys(brief, trace)
        self.optimum: Array | None = None
        self.warnings = [worded(text) for text in brief.warnings]
        if earlier and (self.keys.departures or self.keys.dead_links):
            self.warnings += [text for text in earlier.warnings if text not in self.warnings]
        self.observer = Observer()
        self._coming = list[Event]()
        self._events = list(earlier.events) if earlier else []
        self.started_at = time.monotonic()
        self._begun_at: float | None = None
        self.schema = Schema([])
        self.estimates: Estimates = WholeEstimates([], [0] * len(brief.names))
        self.is_scratch = False  # Nobody will see the folder, so its format is free.
        self.rows = np.zeros((len(brief.names), ROW_HEAD))  # each agent's last in the log
        self.solve: Callable[[Sequence[int]], Array | None] = lambda _: None  # for x* without those agents
        self._clock_start = 0.0
        self._metrics = Metrics()

    @property
    def last_round(self) -> int:
        return self._metrics.round

    @property
    def clock(self) -> float:
        """Seconds for which the rounds have been running."""
        return time.monotonic() - self._clock_start

    @property
    def earlier_schema(self) -> Schema | None:
        return self._earlier.schema if self._earlier and self.keys.departures else None

    def as_begun(self, schema: Schema) -> Schema:
        """A run keeps the order of levels with which it began, which an earlier release may have chosen otherwise."""
        stored = self._earlier.schema if self._earlier and self.keys.data else None
        if not (stored and stored.variables) or (stored.variables, stored.classes) == (
            schema.variables,
            schema.classes,
        ):
            return schema
        if _unordered_levels(stored) != _unordered_levels(schema):
            raise InputError(
                f"the sites' columns now have other levels than when the run in {self.folder} began. "
                "Recompute it with `nrc resume --from-start`."
            )
        return replace(schema, variables=stored.variables, levels=stored.levels, classes=stored.classes, codings={})

    @property
    def dead(self) -> list[int]:
        return [departure.agent for departure in self.keys.departures if departure.died]

    def _present(self, round_: int) -> list[int]:
        schedule = self.brief.schedule
        ends = {one.agent: one.round for one in self.keys.departures}
        everyone = range(len(self.brief.names))
        if not schedule:
            return list(everyone)
        return [agent for agent in everyone if schedule.is_present(agent, round_) and round_ <= ends.get(agent, round_)]

    def note_departure(self, departure: Departure) -> None:
        self.keys.departures.append(departure)
        if departure.died:
            self.optimum = self.solve(self.dead)
        self._save_unfinished()

    @property
    def run(self) -> bytes:
        """The run's id, which every message carries."""
        return bytes.fromhex(self.keys.run)

    def note_dead_links(self, links: list[tuple[int, int]]) -> None:
        self.keys.dead_links = links
        self.keys.link_changes += 1
        self._save_unfinished()

    def note_arrival(self, agent: int, marks: Marks, warnings: Sequence[str]) -> None:
        """Stores the marks of an agent that joins late."""
        self.keys.store_marks([marks if one == agent else self.keys.marks(one) for one in range(len(self.brief.names))])
        self.add_warnings(warnings)
        self._save_unfinished()

    def add_warnings(self, texts: Sequence[str]) -> None:
        for text in (text for text in map(worded, texts) if text not in self.warnings):
            self.warnings.append(text)
            self.observer.warn(text)

    def report_to(self, observer: Observer, started_at: float, has_clock: bool) -> None:
        self.observer = observer
        self.started_at = started_at
        self._coming = [event for event in scheduled_events(self.brief, has_clock) if event not in self._events]
        for text in self.warnings:
            observer.warn(text)
        observer.planned(self.brief)

    def note_event(self, event: Event) -> None:
        if len(self._events) < _MOST_EVENTS:
            self._events.append(event)
        self.observer.happened(event)

    def reach(self, round_: int) -> None:
        """Some agent is in that round, so what was scheduled until then has happened."""
        while self._coming and self._coming[0].round <= round_:
            self.note_event(self._coming.pop(0))

    def claim(self) -> None:
        """Write run.json before anything else, so that the folder can be resumed whenever the run is killed."""
        if not self._earlier:
            self._save_unfinished()

    def _save_unfinished(self) -> None:
        unknown = Outcome([None] * len(self.brief.names))
        self._record("interrupted", "The run is still going, or its coordinator was killed.", unknown).save(self.folder)

    def check_marks(self, agent: int, marks: Marks, has_checkpoint: bool) -> None:
        """Refuses an agent whose data have changed since the run began. One with a checkpoint checks that too."""
        stored = self.keys.marks(agent)
        name = quoted(self.brief.names[agent])
        is_comparable = stored.key == marks.key
        if is_comparable and stored.ledger not in (marks.ledger, ""):  # a new key brings new masks
            raise AgentError(f"agent {name} has lost its state folder. {FRESH_MASKS}")
        if stored.data and not (is_comparable or has_checkpoint):
            self.add_warnings([f"agent {name} has no checkpoint, so it is not known whether its data are as they were"])
        for what, has_changed in (
            ("data or the code", is_comparable and stored.data not in (marks.data, UNCHECKED)),
            ("columns' names", stored.names not in (marks.names, "")),
        ):
            if has_changed:
                raise InputError(
                    f"the {what} of agent {name} have changed since the run in {self.folder} began. "
                    "Put them back to continue it, or recompute it with `nrc resume --from-start`."
                )

    def secret(self) -> bytes:
        """Returns the secret from which a local run's keys for masks and digests follow. It goes when the run ends."""
        return stored_secret(self.state_folder / "masks.key")

    def begin(self, schema: Schema, marks: Sequence[Marks], furthest: int = 0, held: Held | None = None) -> None:
        """Opens the logs, once the columns are known. `furthest` is the last round that any agent has saved."""
        self.schema = schema
        self.keys.refused = False
        self.keys.store_marks([to_store(self.keys.marks(agent), now) for agent, now in enumerate(marks)])
        self.add_warnings(schema.warnings)
        brief = self.brief
        n = len(schema.variables)
        self.estimates = self._estimates_for(schema, held)
        self._metrics, self.rows, seconds = self.estimates.reopen(self.folder, brief, self._present)
        if state_fields := brief.options.log_state or []:
            last_rounds = self.rows[:, 0].tolist() if brief.asynchronous else [self.last_round] * len(brief.names)
            cut_to_logged_rounds(self.folder, state_fields, dict(zip(brief.names, last_rounds, strict=True)))
        self._clock_start = time.monotonic() - seconds
        if self.keys.rules < RULES:
            self.keys.rules, self.keys.rules_from = RULES, max(furthest, self.last_round) + 1
        planned = self.brief
        self.brief = self.brief.with_variables(n)
        self.keys.late_default = self.brief.method != planned.method
        self.logs.open(self.estimates.columns, bool(self.keys.trace), self.brief.asynchronous, state_fields)
        self._begun_at = time.monotonic()
        self._save_unfinished()

    def _estimates_for(self, schema: Schema, held: Held | None) -> Estimates:
        variables = schema.variables
        if not held:
            if self.brief.scenario["run"].get("log_held"):
                self.add_warnings(["run.log_held has no effect, because every agent holds the whole of x"])
            return WholeEstimates(variables, [len(variables)] * len(self.brief.names))
        if self.is_scratch or logs_only_held(self.brief.scenario, schema):
            return HeldEstimates(variables, held)
        if (numbers := len(variables) * len(held.counts)) > _MANY_NUMBERS:
            self.add_warnings(
                [
                    f"states.csv gets {numbers:,} numbers in each logged round, though the agents hold only "
                    f"{len(held.entries):,}. To log only those, set run.log_held = true"
                ]
            )
        return FilledEstimates(variables, held)

    def write(self, block: Array) -> None:
        """Log whole rounds, given as [round, agent, row]."""
        metrics = measure(block, *self.estimates.errors(block, self.optimum), self._metrics)
        if not self.brief.asynchronous:  # where each agent's steps are written as they come
            self.estimates.write(self.logs, block)
        self.logs.write_metrics(metrics)
        self._metrics = metrics[-1]
        self.rows = block[-1].copy()
        self.observer.logged(metrics, self.estimates.own_errors(self.rows, self.optimum))
        self.reach(self.last_round)

    def write_pids(self, pids: Sequence[int | None]) -> None:
        running = {name: pid for name, pid in zip(self.brief.names, pids, strict=True) if pid}
        write_whole(self.folder / "pids.json", strict_json(running).encode())

    def _record(self, status: Status, message: str, outcome: Outcome) -> Record:
        brief = self.brief
        counts = outcome.counts
        metrics = self._metrics
        now = time.monotonic()
        begun = self._begun_at or now
        in_rounds = max((ending.seconds for ending in outcome.endings), default=now - begun)
        seconds = {"start": begun - self.started_at, "rounds": in_rounds, "total": now - self.started_at}
        there = np.flatnonzero(presence(self.rows)).tolist() or self._present(1)
        mean, estimates = self.estimates.result(self.rows, there)
        agents = ((brief.names[agent], outcome.pids[agent], x) for agent, x in zip(there, estimates, strict=True))
        absent = sorted(set(range(len(brief.names))) - set(there))
        record = Record(
            status=status,
            message=message,
            rounds=self.last_round,
            x=mean.tolist(),
            variables=self.schema.variables,
            relative_mse=_known(metrics.relative_mse),
            disagreement=_known(metrics.disagreement),
            stopping_measure=_known(metrics.stopping_measure),
            agents=[AgentRecord(name, pid, list(x)) for name, pid, x in agents],
            links=len(brief.names if brief.of_study else brief.links),
            faults={kind: counts[kind] for kind in ("loss", "duplicate", "reorder", "crash")}
            | {kind: counts[kind] for kind in ("delay", "down", "slow") if counts[kind]},
            recovery={kind: counts[kind] for kind in ("resent", "restarts", "rejected", "late")},
            dropped_rows=0,
            bytes=metrics.total_bytes,
            seconds={key: round(value, 6) for key, value in seconds.items()},
            binding=outcome.binding,
            departed=[brief.names[agent] for agent in absent if brief.first_round(agent) <= max(self.last_round, 1)],
            events=sorted(self._events),
            warnings=self.warnings,
            scenario=brief.scenario,
            graph=GraphRecord(
                brief.name,
                brief.links,
                brief.directed,
                brief.rho,
                brief.names if brief.schedule else [],
                brief.of_study,
                outcome.bytes_on(brief.links, brief.directed, metrics.total_bytes),
                brief.positions,
            ),
            recovery_keys=self.keys,
            optimum=None if self.optimum is None else self.optimum.tolist(),
            schedule=brief.schedule,
            held=self.estimates.held,
            format=self.estimates.format,
        )
        return self._complete(record, brief, self.schema, outcome.endings)

    def finish(self, status: Status, message: str, outcome: Outcome) -> Record:
        message = worded(message)
        record = self._record(status, message, outcome)
        if self._earlier and not self._begun_at:  # this attempt has not touched the logs
            record = replace(self._earlier, status=status, message=message)
        try:
            record.save(self.folder)
        except OSError as error:
            record.status = "failed"
            record.message = outcome.failure or disk_trouble(error, self.folder)
        if record.status not in UNFINISHED:
            shutil.rmtree(self.state_folder, ignore_errors=True)
        return record

    def start_over(self) -> None:
        """Keep nothing but the scenario. The data may have changed, so the masks need a new id to derive from."""
        self.keys = _fresh_keys(self.brief, self.keys.trace)
        self.warnings = [worded(text) for text in self.brief.warnings]
        self._events = []
        self._remove([name for name in RUN_FILES if name != RECORD_FILE])

    def _remove(self, names: Sequence[str]) -> None:
        for path in (self.folder / name for name in names):
            if path == self.state_folder:
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)

    def refuse(self, error: InputError) -> Record | None:
        """A run that has begun says in run.json why it stopped, and returns that record. Any other is taken back."""
        if not (self._earlier or self.last_round):
            self.discard()
            return None
        self.keys.refused = True
        return self.finish("failed", str(error), Outcome([None] * len(self.brief.names)))

    def discard(self) -> None:
        """Take back a new run that was refused before its first round, so that the folder can be used again."""
        if not self._earlier and not self.last_round:
            self.close()
            self._remove((*RUN_FILES, ".lock"))
            with contextlib.suppress(OSError):
                self.folder.rmdir()

    def close(self) -> None:
        self.logs.close()
        self._lock.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _known(value: float) -> float | None:
    return value if isfinite(value) else None
