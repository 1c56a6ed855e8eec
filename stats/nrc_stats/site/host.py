"""Decides on each request, in the order of the rules, and keeps the audit file."""

import dataclasses
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, Public, PublicInputError, quoted
from nrc_agent.common.keys import Tables
from nrc_protocol.control import RULES, Schema
from nrc_protocol.errors import ProtocolError
from nrc_protocol.study import Begin, CellTable, CountCells, Request
from nrc_stats.analyses import analysis_class
from nrc_stats.analyses.base import Analysis, SiteRows, check_size
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.site.audit import AuditFile, Decision, Passes, Started
from nrc_stats.site.inspection import Inspection
from nrc_stats.site.requests import decode_request
from nrc_stats.site.responder import Host
from nrc_stats.site.rules import Asked, RuleBroken, Rules, read_rules

_IN_ITS_LOG = "Its own log has the cause."
_AUDITED_CHARACTERS = 1_000  # of a request that could not be read
_PRIVATE_CAUSES = ("this is not valid TOML", "no such file")  # their messages go on to quote a line, or other files
_NO_AUDIT = "it cannot write its audit file, and so answers nothing. Ask it to mend that."


class _Unfit(InputError):
    """A refusal for which there is no key in the rules file."""

    def __init__(self, rule: str, text: str) -> None:
        super().__init__(text)
        self.rule = rule


class StandingHost(Host):
    """`layout` has the keys that say how the file is read. `say` writes to the site's own log, and may quote cells."""

    def __init__(
        self,
        study: str,
        table: SiteTable,
        layout: Tables,
        rules_file: Path | None,
        audit: AuditFile,
        say: Callable[[str], None],
    ) -> None:
        self._study = study
        self._table = table
        self._layout = layout
        self._rules_file = rules_file
        self._audit = audit
        self._say = say
        self._started_at = time.monotonic()
        # Of the request in hand.
        self._entry: Decision | None = None
        self._rules = Rules()
        self._analysis: Analysis[Any] | None = None
        self._inspection: Inspection | None = None
        self._rows: SiteRows | None = None
        self._error: str | None = None

    def admit(self, request_id: bytes, request: Request) -> SiteRows:
        entry = self._entry = Decision(request=request_id.hex(), kind=request.kind[:_AUDITED_CHARACTERS])
        self._error = None
        entry.formula = request.keys[:_AUDITED_CHARACTERS].decode(errors="replace")
        try:
            kind = analysis_class(request.kind)
            entry.keys = decode_request(kind, request.keys)
            entry.formula = entry.keys["formula"]
        except InputError as error:
            raise _Unfit("request", str(error)) from None
        finally:
            self._record_start(entry)
        self._check_fitness(request)
        rules = self._rules = self._read_rules()

        try:
            analysis = self._analysis = kind({**entry.keys, **self._layout})
        except InputError as error:  # It is made of the request alone, so the analyst may be told.
            raise PublicInputError(str(error)) from None
        check_size(analysis.terms)
        asked = Asked(entry.keys, analysis.needing_approval(), analysis.columns)
        inspection = self._inspection = Inspection(rules, asked, self._say)
        try:
            inspection.check_request()
            rows = self._rows = analysis.read(dataclasses.replace(self._table, inspector=inspection))
            for notice in rows.notices:
                self._say(f"notice: {notice}")
            inspection.check_disclosures(rows)
        finally:
            entry.columns = inspection.columns
            entry.rows = inspection.rows
        return rows

    def _record_start(self, entry: Decision) -> None:
        try:
            self._audit.check()
            self._audit.write(Started(request=entry.request, formula=entry.formula, kind=entry.kind, keys=entry.keys))
        except OSError as error:
            raise self._without_audit(error) from None

    def _check_fitness(self, request: Request) -> None:
        if request.study != self._study:
            raise _Unfit(
                "study file", "its study file has other sites or keys than the analyst's. Give everyone the same copy."
            )
        if request.rules != RULES:
            raise _Unfit("release", "it runs another release than the analyst. Install the same one everywhere.")
        if not request.masked:
            raise _Unfit("masks", 'a request without masks is always refused. Keep the masks, and the method "tree".')

    def _without_audit(self, error: OSError) -> _Unfit:
        self._say(f"error: cannot write {self._audit.path}: {error.strerror}. Mend that, or name another --audit.")
        return _Unfit("audit file", _NO_AUDIT)

    def _read_rules(self) -> Rules:
        try:
            return read_rules(self._rules_file)
        except InputError as error:
            self._say(f"error: {error}")
            cause = str(error).removeprefix(str(self._rules_file)).lstrip(":, ")
            for private in _PRIVATE_CAUSES:
                cause = f"{private}." if private in cause else cause
            raise _Unfit("rules file", f"it refuses everything until its rules file is mended: {cause}") from None

    def cells_to_pool(self) -> list[CellTable]:
        assert self._inspection
        return self._inspection.cells.tables

    def check_agreement(self, agreed: Schema) -> None:
        assert self._entry and self._analysis
        check_size(len(agreed.variables))
        self._rules.check_parameters(self._analysis.coefficients(agreed), self._entry.rows or 0)

    def _check_sites(self, sites: list[float], own: Array) -> None:
        """A site that has rows refuses even if they add nothing, or its silence would show that it has no events."""
        assert self._analysis and self._rows
        parts = self._analysis.parts
        if len(sites) != len(own):
            raise ProtocolError("the count of sites does not fit the request")
        if parts:
            for place in np.flatnonzero(own).tolist():
                self._rules.check_sites(sites[place], parts[place])
        elif self._rows.count:
            self._rules.check_sites(sites[0], None)

    def count_cells(self, order: CountCells, own: Array, agreed: Schema) -> Array:
        assert self._inspection and self._rows
        self._check_sites(order.sites, own)
        return self._inspection.cells.term(order.tables, self._rows.schema, agreed)

    def begin(self, order: Begin, own: Array) -> None:
        entry = self._entry
        assert entry and self._inspection
        self._check_sites(order.sites, own)
        self._inspection.cells.check_totals(np.array(order.cells))
        try:
            self._audit.write(replace(entry, decision="answered"))
        except OSError as error:
            raise self._without_audit(error) from None
        entry.decision = "answered"
        self._say(f"answered: {quoted(entry.formula)}")

    def refuse(self, request_id: bytes, error: Exception) -> str:
        entry = self._entry
        if not entry or entry.request != request_id.hex():
            entry = Decision(request=request_id.hex())
        rule, text = self._explained(error)
        if entry.decision == "answered":
            self._error = text
            return text
        self._entry = None
        entry.column = error.column if isinstance(error, RuleBroken) else None
        return text if self._record_refusal(entry, rule, text) else _NO_AUDIT

    def _explained(self, error: Exception) -> tuple[str, str]:
        """The rule, and what the analyst may be told. Any other text could quote a cell."""
        if isinstance(error, RuleBroken | _Unfit):
            return error.rule, str(error)
        if isinstance(error, Public):
            return "request", str(error)
        if isinstance(error, ProtocolError):
            return "request", f"{error}. Install the same release as the site has."
        if isinstance(error, InputError):
            self._say(f"error: {error}")
            summary = error.summary if isinstance(error, DataError) else ""
            return "data", summary or f"it cannot use its data for this request. {_IN_ITS_LOG}"
        self._say("".join(traceback.format_exception(error)))
        return "error", f"it cannot go on with this request. {_IN_ITS_LOG}"

    def _record_refusal(self, entry: Decision, rule: str, text: str) -> bool:
        self._say(f"refused: {quoted(entry.formula)}: {text}")
        return self._record(replace(entry, rule=rule, reason=text))

    def _record(self, line: Decision | Passes) -> bool:
        try:
            self._audit.write(line)
        except OSError as error:
            self._without_audit(error)
            return False
        return True

    def end(self, passes: int) -> None:
        entry = self._entry
        self._entry = None
        self._inspection = None
        self._rows = None
        if entry and entry.decision == "answered":
            self._record(Passes(entry.request, passes, self._error))
        elif entry:
            self._record_refusal(entry, "withdrawn", "it ended before any sum of values, as when another site refuses.")

    def seconds_running(self) -> float:
        return time.monotonic() - self._started_at

    def hear_of_duplicate(self, is_refused: bool) -> None:
        if not is_refused:
            self._say(
                "warning: a second process has called the analyst with this site's key, and was refused. "
                "If you did not start it, the key is no longer secret: make a new one, with `nrc keygen`."
            )
