"""Turns an analyst's orders into a site's replies, for one request after another.

The masks of a request derive from the sites' keys, all their nonces and every order so far. A site draws a new nonce
for each request, and answers each step once. So no mask covers two values, whatever the analyst sends.
"""

import hashlib
import os
from abc import ABC, abstractmethod

import numpy as np

from nrc_agent.aggregation.arithmetic import as_vector
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import decode_query
from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.aggregation.secure.masked_sums import MaskedArithmetic
from nrc_agent.common.arrays import Array
from nrc_protocol import study
from nrc_protocol.control import Schema
from nrc_protocol.errors import ProtocolError
from nrc_stats.analyses.base import SiteRows


class Host(ABC):
    """The site that a responder answers for. It refuses a request by raising an error."""

    @abstractmethod
    def admit(self, request_id: bytes, request: study.Request) -> SiteRows: ...

    def check_agreement(self, agreed: Schema) -> None:  # noqa: B027
        """Before the masked count of sites."""

    def cells_to_pool(self) -> list[study.CellTable]:
        return []

    def count_cells(self, order: study.CountCells, own: Array, agreed: Schema) -> Array:
        """Returns its own counts in the tables that some site has asked for. `own` has its contributions."""
        raise ProtocolError("an order is out of turn")

    def begin(self, order: study.Begin, own: Array) -> None:  # noqa: B027
        """Is called before the first sum of values."""

    def seconds_running(self) -> float:
        """Of two processes with one key, this tells which came first."""
        return 0.0

    def hear_of_duplicate(self, is_refused: bool) -> None:  # noqa: B027
        """Another process has this site's key."""

    @abstractmethod
    def refuse(self, request_id: bytes, error: Exception) -> str:
        """What the analyst is told."""

    def end(self, passes: int) -> None:  # noqa: B027
        """The request that was admitted last is over, in whatever way."""


class _Progress:
    """Of the request in hand."""

    def __init__(self, step: study.Step, rows: SiteRows) -> None:
        self.step = step
        self.rows = rows
        self.nonce = os.urandom(study.ID_BYTES)
        self.history = b""
        self.agreed: Schema | None = None
        self.oracle: LocalOracle | None = None
        self.masks: MaskedArithmetic | None = None
        self.has_begun = False
        self.passes = 0

    def masked(self, term: Array) -> study.Term:
        assert self.masks
        return study.Term(self.masks.add(np.asarray(term, dtype=float).ravel(), [], self.history))


class Responder:
    """`place` is this site's among all `sites`."""

    def __init__(self, host: Host, keyring: Keyring, place: int, sites: int) -> None:
        self._host = host
        self._keyring = keyring
        self._place = place
        self._sites = sites
        self._progress: _Progress | None = None
        self._last: tuple[study.Step, bytes] | None = None
        self._process = os.urandom(study.ID_BYTES)
        self.is_duplicate = False  # The analyst has refused it, because an earlier process has its key.

    def reply_to(self, data: bytes) -> bytes | None:
        """Returns None for a message that needs no reply, or is not even addressed as an order is."""
        try:
            envelope = study.open_envelope(data)
        except ProtocolError as error:
            self.drop_request()
            self._host.refuse(b"", error)
            return None
        step = envelope.step
        if self._last and self._last[0] == step:
            return self._last[1]
        try:
            with np.errstate(all="ignore"):
                order = study.order_in(envelope)
                if isinstance(order, study.RollCall | study.Duplicate):
                    return self._about_this_process(step, order)
                reply = self._follow(step, order, data)
        except Exception as error:  # whatever a request leads to, the site goes on
            if self._progress and self._progress.step.request != step.request:
                self.drop_request()
            reply = study.Refusal(self._host.refuse(step.request, error))
            self.drop_request()
        self._last = step, study.encode(step, reply)
        return self._last[1]

    def _about_this_process(self, step: study.Step, order: study.RollCall | study.Duplicate) -> bytes | None:
        """These orders leave the request in hand as it is."""
        if isinstance(order, study.RollCall):
            return study.encode(step, study.Present(self._process, self._host.seconds_running()))
        self.is_duplicate = order.is_refused
        self._host.hear_of_duplicate(order.is_refused)
        return None

    def drop_request(self) -> None:
        progress = self._progress
        self._progress = None
        if progress:
            self._host.end(progress.passes)

    def _follow(self, step: study.Step, order: study.Order, data: bytes) -> study.Reply:
        if isinstance(order, study.Request):
            self.drop_request()
            self._progress = _Progress(step, self._host.admit(step.request, order))
            return study.Offer(self._progress.rows.schema, self._progress.nonce, self._host.cells_to_pool())
        progress = self._progress
        if not progress or step.request != progress.step.request or step.number <= progress.step.number:
            return study.Lost()
        progress.step = step
        progress.history = hashlib.sha256(progress.history + data).digest()
        match order:
            case study.Agreement() if not progress.oracle:
                return self._agree(progress, order)
            case study.CountCells() if progress.oracle and progress.agreed and not progress.has_begun:
                own = progress.rows.contributions(progress.oracle)
                return progress.masked(self._host.count_cells(order, own, progress.agreed))
            case study.Begin() if progress.oracle and not progress.has_begun:
                self._host.begin(order, progress.rows.contributions(progress.oracle))
                progress.has_begun = True
                return study.Accepted()
            case study.Ask() if progress.has_begun:
                return _answer(progress, order)
            case study.Finish():
                self.drop_request()
                return progress.rows.findings(progress.oracle) if progress.oracle else study.Findings()
        raise ProtocolError("an order is out of turn")

    def _agree(self, progress: _Progress, agreement: study.Agreement) -> study.Reply:
        if len(agreement.nonces) != self._sites or agreement.nonces[self._place] != progress.nonce:
            self.drop_request()
            return study.Lost()  # the offer was an earlier process's
        self._host.check_agreement(agreement.schema)
        progress.agreed = agreement.schema
        progress.oracle = progress.rows.oracle(agreement.schema)
        progress.oracle.agent = self._place
        progress.masks = MaskedArithmetic(self._keyring, self._place, self._sites, b"".join(agreement.nonces))
        return progress.masked(progress.rows.contributions(progress.oracle))


def _answer(progress: _Progress, ask: study.Ask) -> study.Term:
    oracle = progress.oracle
    assert oracle
    query = decode_query(ask.kind, ask.query, oracle)
    means = as_vector(ask.means)
    if query is None or len(means) not in (0, oracle.n):
        raise ProtocolError("a query is not valid")
    if len(means):
        oracle.centre(means)
    progress.passes += 1
    return progress.masked(query.term(oracle))
