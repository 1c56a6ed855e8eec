"""One request, from its first order to its last. nrc_protocol/study.py has the steps."""

import json
import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from nrc.results.result import RunFailed
from nrc.sites.sites import Sites
from nrc_agent.aggregation.arithmetic import as_bytes
from nrc_agent.aggregation.query import Query, encode_query
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.tasks.runner import TaskRunner
from nrc_protocol import study
from nrc_protocol.control import RULES, Schema
from nrc_stats.analyses.base import Analysis

Reply = TypeVar("Reply", bound=study.Reply)
T = TypeVar("T")

_MOST_ATTEMPTS = 10  # a site that restarts more often in one request is not just unlucky


class _Restarted(Exception):
    """Those sites have lost the request."""


class Dialogue:
    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._step = study.Step(os.urandom(study.ID_BYTES), 0)
        self._nonces: list[bytes] = []
        self._cell_tables: list[study.CellTable] = []
        self._is_finished = False

    def _next_step(self) -> study.Step:
        self._step = study.Step(self._step.request, self._step.number + 1)
        return self._step

    def _exchange(self, order: study.Order, kind: type[Reply]) -> list[Reply]:
        """A reply of that kind from every site."""
        replies = self.sites.exchange(self._next_step(), order)
        refusing = defaultdict(list)
        for name, reply in replies.items():
            if isinstance(reply, study.Refusal):
                refusing[reply.text].append(quoted(name))
        if refusing:
            raise InputError(
                "\n".join(
                    f"site{'s' if len(names) > 1 else ''} {', '.join(names)}: {text}"
                    for text, names in refusing.items()
                )
            )
        if lost := [name for name in self.sites.names if not isinstance(replies.get(name), kind)]:
            raise _Restarted(*lost)
        return [reply for reply in replies.values() if isinstance(reply, kind)]

    def open(self, kind: str, keys: Tables, masked: bool = True) -> dict[str, Schema]:
        """Each site's own schema, under the name that messages call it by."""
        request = study.Request(self.sites.digest, RULES, masked, kind, json.dumps(keys).encode())
        offers = self._exchange(request, study.Offer)
        self._nonces = [offer.nonce for offer in offers]
        self._cell_tables = list(dict.fromkeys(table for offer in offers for table in offer.cells))
        return {f"site {quoted(name)}": offer.schema for name, offer in zip(self.sites.names, offers, strict=True)}

    def agree(self, schema: Schema) -> None:
        sites = self._total(study.Agreement(schema, self._nonces)).tolist()
        cells = self._total(study.CountCells(sites, self._cell_tables)).tolist() if self._cell_tables else []
        self._exchange(study.Begin(sites, cells), study.Accepted)

    def ask(self, query: Query, means: Array | None = None) -> Array:
        return self._total(study.Ask(query.kind, encode_query(query), b"" if means is None else as_bytes(means)))

    def _total(self, order: study.Order) -> Array:
        """Each site adds 1 to a last entry, which shows whether the masks have cancelled."""
        terms = [reply.masked for reply in self._exchange(order, study.Term)]
        if len(set(map(len, terms))) == 1 and terms[0] and len(terms[0]) % fixed_point.BYTES == 0:
            total = fixed_point.decode(fixed_point.add(terms))
            if total[-1] == len(terms):
                return total[:-1]
        raise RunFailed("the sites' masks do not cancel. Give all sites the same study file and the same release.")

    def finish(self) -> list[study.Findings]:
        findings = self._exchange(study.Finish(), study.Findings)
        self._is_finished = True
        return findings

    def withdraw(self) -> None:
        if not self._is_finished:
            self.sites.tell(self._next_step(), study.Finish())


@dataclass
class Answered(Generic[T]):
    """All that the analyst has once a request has ended."""

    result: T
    schema: Schema
    findings: list[study.Findings]  # There is one for each site.
    bytes_by_pass: list[int]  # These had been sent and received by the end of each sum.
    warnings: list[str]


def _carry_out(dialogue: Dialogue, analysis: Analysis[T], is_one_table: bool, warnings: list[str]) -> Answered[T]:
    schemas = dialogue.open(analysis.kind, analysis.keys, analysis.is_masked)
    schema = analysis.agree(schemas, is_one_table)
    dialogue.agree(schema)
    runner = TaskRunner(analysis.task(schema))
    bytes_by_pass = []
    while isinstance(runner.request, Query):
        runner.resume(dialogue.ask(runner.request, analysis.means))
        bytes_by_pass.append(dialogue.sites.bytes)
    assert runner.result is not None
    findings = dialogue.finish()
    warnings = [*warnings, *dialogue.sites.take_warnings()]
    return Answered(runner.result, schema, findings, bytes_by_pass, list(dict.fromkeys(warnings)))


def ask_sites(sites: Sites, analysis: Analysis[T], is_one_table: bool = False) -> Answered[T]:
    """Runs any analysis. If a site restarts, it begins again as a new request, since the rows may have changed."""
    warnings: list[str] = []
    analysis.is_at_standing_sites = sites.are_standing
    for _ in range(_MOST_ATTEMPTS):
        dialogue = Dialogue(sites)
        try:
            with np.errstate(all="ignore"):
                return _carry_out(dialogue, analysis, is_one_table, warnings)
        except _Restarted as restarted:
            who = listing([*map(quoted, restarted.args)])
            warnings.append(f"{who} lost the request, as a site does when it restarts, so it was repeated")
        finally:
            dialogue.withdraw()
    raise RunFailed(f"{who} lost the request {_MOST_ATTEMPTS} times. Check in its log why it restarts.")
