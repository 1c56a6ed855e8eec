"""The sites, as an analyst reaches them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from nrc_protocol import study
from nrc_stats.site.responder import Responder


class Sites(ABC):
    names: list[str]
    digest = ""  # of their study file
    bytes = 0  # sent and received so far

    @property
    def are_standing(self) -> bool:
        """Only standing sites have a study file."""
        return bool(self.digest)

    def take_warnings(self) -> list[str]:
        """Returns what has happened to the connections since the last call."""
        return []

    @abstractmethod
    def exchange(self, step: study.Step, order: study.Order) -> Mapping[str, study.Reply]:
        """Each site's reply, in their order. Some may be lacking if one refuses, or has lost the request.

        Raises RunFailed if a site does not answer in time.
        """

    @abstractmethod
    def tell(self, step: study.Step, order: study.Order) -> None:
        """Those that can be reached. Their replies do not matter, and a silent one is no failure."""


class SitesInProcess(Sites):
    """The sites' own responders, with no sockets."""

    def __init__(self, names: Sequence[str], responders: Sequence[Responder]) -> None:
        self.names = list(names)
        self._responders = responders

    def exchange(self, step: study.Step, order: study.Order) -> Mapping[str, study.Reply]:
        replies = (responder.reply_to(study.encode(step, order)) or b"" for responder in self._responders)
        return {name: study.reply_in(study.open_envelope(one)) for name, one in zip(self.names, replies, strict=True)}

    def tell(self, step: study.Step, order: study.Order) -> None:
        self.exchange(step, order)
