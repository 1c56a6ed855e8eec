"""A site on the analyst's own machine, for one request. It has no rules, and the caller may see all its errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.common.errors import InputError
from nrc_agent.common.usercode import users_traceback
from nrc_agent.process.site import Keys
from nrc_protocol.study import Request
from nrc_stats.analyses.base import Analysis, SiteRows
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.site.calling import answer_orders
from nrc_stats.site.responder import Host, Responder


@dataclass
class LocalHost(Host):
    """It is handed the analysis when it starts, so that it needs no parser."""

    table: SiteTable
    analysis: Analysis[Any]

    def admit(self, request_id: bytes, request: Request) -> SiteRows:
        return self.analysis.read(self.table)

    def refuse(self, request_id: bytes, error: Exception) -> str:
        if isinstance(error, MemoryError):
            return "it ran out of memory. Use fewer columns at a time."
        return str(error) if isinstance(error, InputError) else f"an unexpected error:\n{users_traceback(error)}"


@dataclass
class LocalSite:
    """What the process of such a site runs."""

    host: LocalHost
    address: str  # the analyst's
    keys: Keys
    keyring: Keyring
    place: int
    sites: int

    def __call__(self, orphaned: Callable[[], bool]) -> None:
        answer_orders(Responder(self.host, self.keyring, self.place, self.sites), self.address, self.keys, orphaned)
