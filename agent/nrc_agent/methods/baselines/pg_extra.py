"""PG-EXTRA (Shi, Ling, Wu and Yin), for an L1 penalty and shared constraints."""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State, Takes
from nrc_agent.methods.baselines.extra import Extra
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class PgExtra(Extra):
    """EXTRA's step, and then the proximal map of α times the penalty, on the constraints' set."""

    takes: ClassVar[Takes] = Takes(l1=True, constraints=True)

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        super().receive(node, state, sent, inbox)
        state.x = node.prox(state.x, self.step)
