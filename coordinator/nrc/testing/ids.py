"""Tests may name an agent by its id as text or as an integer."""

from collections.abc import Iterable
from typing import TypeVar

from nrc_agent.common.errors import quoted, suggest

V = TypeVar("V")


class ById(dict[str, V]):
    def __missing__(self, agent: object) -> V:
        if isinstance(agent, str):
            raise KeyError(f"there is no agent {quoted(agent)} here. {suggest(agent, self)}")
        return self[str(agent)]

    def __contains__(self, agent: object) -> bool:
        return super().__contains__(str(agent))


class Ids(set[str]):
    def __contains__(self, agent: object) -> bool:
        return super().__contains__(str(agent))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, set | frozenset) and set(self) == _as_text(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return repr(set(self))


def _as_text(agents: Iterable[object]) -> set[str]:
    return {str(agent) for agent in agents}
