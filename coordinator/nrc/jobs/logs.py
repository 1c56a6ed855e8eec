"""Opens a run's log, and closes it with the run's result. The core knows nothing of what that result says."""

from collections.abc import Sequence
from pathlib import Path

from nrc.core.log.brief import Brief
from nrc.core.log.outcome import Outcome
from nrc.core.log.record import Record
from nrc.core.log.runlog import RunLog
from nrc.jobs.advice import TIE, conclude
from nrc.jobs.data_warnings import about_data
from nrc.jobs.differences import about_differences
from nrc.results.coupled import with_prices
from nrc.results.models.statistics import with_model
from nrc.results.result import Refused, Result
from nrc_agent.common.errors import InputError
from nrc_protocol.control import Ending, Schema


def _complete(record: Record, brief: Brief, schema: Schema, endings: Sequence[Ending]) -> Record:
    return with_prices(record, schema, endings) if schema.border else with_model(record, brief, schema, endings)


def open_log(folder: Path, brief: Brief, trace: int = 0, earlier: Record | None = None) -> RunLog:
    return RunLog(folder, brief, _complete, trace, earlier)


def finish(log: RunLog, outcome: Outcome) -> Result:
    if any(ending.is_tie and ending.verdict == "converged" for ending in outcome.endings):
        log.add_warnings([TIE])
    log.add_warnings(about_data(outcome.endings, log.brief.names, log.schema))
    log.add_warnings(about_differences(outcome.endings, log.brief.names))
    status, message = conclude(outcome, log.brief, log.schema)
    return Result(log.finish(status, message, outcome), log.folder)


def refusal(log: RunLog, error: InputError) -> InputError:
    """Returns the error to raise for bad input. If the run had begun, it carries the result so far."""
    record = log.refuse(error)
    return Refused(str(error), Result(record, log.folder)) if record else error
