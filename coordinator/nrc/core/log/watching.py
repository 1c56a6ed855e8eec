"""What a run tells whoever watches it."""

from typing import Literal, NamedTuple

from nrc.core.log.brief import Brief
from nrc.core.log.events import Event
from nrc.core.log.metrics import Metrics
from nrc_agent.common.arrays import Array

Doing = Literal["starting", "running", "waiting", "awaited", "restarting", "ended", "absent", "gone"]


class Activity(NamedTuple):
    """Of one agent's process. One that is `awaited` holds the others up."""

    doing: Doing
    round: int


class Observer:
    """This one keeps it all to itself."""

    def warn(self, text: str) -> None:
        return None

    def planned(self, brief: Brief) -> None:
        return None

    def waiting(self, whom: str) -> None:
        """For agents to start, or for those that hold up a round. It is empty when nobody does."""

    def logged(self, metrics: list[Metrics], errors: Array) -> None:
        """`errors` has each agent's relative distance from x* or, where that is unknown, from the agents' mean."""

    def happened(self, event: Event) -> None:
        return None

    def active(self, agents: list[Activity]) -> None:
        return None
