"""The local oracle: all that a query can see of one agent, and the state that queries have left there."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct

from nrc_agent.common.arrays import Array
from nrc_agent.common.storage import typed
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.problem import FrontProblem

Record = TypeVar("Record", bound=Struct)


class OracleState(Struct):
    means: Array
    kept: dict[str, Any]


class LocalOracle:
    """`cost` and `constraints` are functions of the user's x, and `centred_cost` is one of the centred point.

    An agent that holds only a part of x has a `front`. Its functions are then of the n entries that it holds in that.
    """

    def __init__(
        self,
        cost: Cost,
        n: int,
        constraints: OwnConstraints | None = None,
        agent: int = 0,
        front: FrontProblem | None = None,
    ) -> None:
        self.front = front
        self.agent = agent
        self.cost = cost
        self.n = n
        self.constraints = constraints  # its private ones
        self.estimate: Array = np.zeros(n)  # its method's, when a term is asked for
        self.private_estimate: Array | None = None  # likewise, of its private variables
        self.centring = Centring(np.zeros(0), cost.blocks)
        self.centred_cost = cost
        self._kept: dict[str, Any] = {}

    @cached_property
    def places(self) -> Places:
        """With no front, it holds all entries, and passes all of them up."""
        return self.front.places if self.front else Places(self.n, np.arange(self.n), np.arange(self.n), {})

    def centre(self, means: Array) -> None:
        if not np.array_equal(means, self.centring.means):
            self.centring = Centring(means, self.cost.blocks)
            self.centred_cost = self.cost.centred(means)

    def keep(self, record: Struct) -> None:
        """Leave state for later queries, in place of any record of the same class. Its fields go into checkpoints.

        What cannot be stored, such as a library's factorisation, belongs in a `cached_property` of the record. After a
        restart it is then computed again from the fields.
        """
        self._kept[type(record).__name__] = record

    def recall(self, kind: type[Record]) -> Record | None:
        """The last record of that class that was kept."""
        record = self._kept.get(kind.__name__)
        if record is not None and not isinstance(record, kind):  # as a checkpoint gave it
            record = self._kept[kind.__name__] = typed(record, kind)
        return record

    def snapshot(self) -> OracleState:
        return OracleState(self.centring.means, self._kept)

    def restore(self, saved: OracleState) -> None:
        self.centre(saved.means)
        self._kept = saved.kept
