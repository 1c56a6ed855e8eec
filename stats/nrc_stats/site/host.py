"""Decides on each request, in the order of the rules, and keeps the audit file."""

import dataclasses
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, Public, PublicInputError, listing, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import RULES, Schema
from nrc_protocol.errors import ProtocolError
from nrc_protocol.study import Request
from nrc_stats.analyses import analysis_class
from nrc_stats.analyses.base import Analysis, SiteRows, check_size
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.site.audit import AuditFile, Decision, Passes
from nrc_stats.site.disclosure import check_disclosures
from nrc_stats.site.requests import decode_request
from nrc_stats.site.responder import Host
from nrc_stats.site.rules import RuleBroken, Rules, read_rules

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
        # Of the request in hand.
        self._entry: Decision | None = None
        self._rules = Rules()
        self._analysis: Analysis[Any] | None = None
        self._error: str | None = None

    def admit(self, request_id: bytes, request: Request) -> SiteRows:
        entry = self._entry = Decision(request=request_id.hex(), kind=request.kind[:_AUDITED_CHARACTERS])
        self._error = None
        entry.formula = request.keys[:_AUDITED_CHARACTERS].decode(errors="replace")
        try:
            kind = analysis_class(request.kind)
            entry.keys = decode_request(kind, request.keys)
        except InputError as error:
            raise _Unfit("request", str(error)) from None
        entry.formula = entry.keys["formula"]
        self._check_fitness(request)
        rules = self._rules = self._read_rules()

        try:
            analysis = self._analysis = kind({**entry.keys, **self._layout})
        except InputError as error:  # It is made of the request alone, so the analyst may be told.
            raise PublicInputError(str(error)) from None
        check_size(analysis.terms)
        entry.columns = list(dict.fromkeys(analysis.columns))
        rules.check_request(entry.keys, entry.columns)

        table = dataclasses.replace(self._table, check_columns=self._check_columns, least_labelled=rules.min_cell)
        rows = analysis.read(table)
        entry.rows = rows.count
        for notice in rows.notices:
            self._say(f"notice: {notice}")
        check_disclosures(rows, rules)
        return rows

    def _check_fitness(self, request: Request) -> None:
        try:
            self._audit.check()
        except OSError as error:
            raise self._without_audit(error) from None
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

    def _check_columns(self, in_use: list[str], in_file: list[str]) -> None:
        assert self._entry
        self._entry.columns = in_use
        self._rules.check_request(self._entry.keys, in_use)
        known = set(map(name_key, in_file))
        if unknown := [quoted(name) for name in self._rules.deny_columns if name_key(name) not in known]:
            self._say(f"notice: deny_columns has {listing(unknown)}, which the data do not. Check how that is spelt")

    def check_agreement(self, agreed: Schema) -> None:
        assert self._entry and self._analysis
        check_size(len(agreed.variables))
        self._rules.check_parameters(self._analysis.coefficients(agreed), self._entry.rows or 0)

    def begin(self, sites: list[float], own: Array) -> None:
        entry = self._entry
        assert entry and self._analysis
        parts = self._analysis.parts
        if len(sites) != len(own):
            raise ProtocolError("the count of sites does not fit the request")
        for place in np.flatnonzero(own).tolist():
            self._rules.check_sites(sites[place], parts[place] if parts else None)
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
        if entry and entry.decision == "answered":
            self._record(Passes(entry.request, passes, self._error))
        elif entry:
            self._record_refusal(entry, "withdrawn", "it ended before any sum of values, as when another site refuses.")
