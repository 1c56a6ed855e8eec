"""What every way of ending a run does."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from msgspec import Struct

from nrc_protocol.messages import Announcement, Note


class TerminationState(Struct):
    stop: Announcement | None = None
    frozen: bool = False  # the agent takes no more steps, and only passes the news on
    result: bytes = b""  # the estimate to end on, where that travels with the news
    confirmed: list[int] = []  # the neighbours that have shown that they have heard
    ended: list[int] = []  # those that take no more part


class Termination(ABC):
    def __init__(self) -> None:
        self.state = TerminationState()

    @abstractmethod
    def announce(self, stop: Announcement, result: bytes) -> None:
        """This agent has seen that the run is over. `result` is the estimate for all to end on, or empty."""

    @abstractmethod
    def hear(self, sender: int, note: Note) -> bytes:
        """Take in a neighbour's note. Returns the estimate to end on, if the note has just brought it."""

    @abstractmethod
    def with_news(self, note: Note | None) -> Note:
        """The note to send in place of that one, once there is a `stop`."""

    @abstractmethod
    def over_absent_link(self) -> Note | None:
        """The note on the empty message of a link that is absent in this round."""

    @abstractmethod
    def may_end(self, round_: int, neighbours: Sequence[int]) -> bool:
        """Once there is a `stop`: whether this agent can end without stranding the neighbours that remain."""

    @abstractmethod
    def farewell(self) -> Note | None:
        """What an agent that has ended still repeats, for a neighbour that may have missed the news."""
