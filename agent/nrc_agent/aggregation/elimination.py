"""An elimination is a query whose numbers change on their way along the tree. nrc_agent/elimination has the method.

What comes down has values for the entries of one link. An agent *completes* it with those that it eliminates, and gives
each child the part that concerns it. What goes up is *reduced* likewise.

Where agents hold all of x, an elimination is a plain sum, and only the root's task completes and reduces it.
"""

from typing import ClassVar, Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.terms import TermLayout


class TaskEstimate(Struct):
    """These are the agent's held entries of the task's latest estimate."""

    x: Array


def task_estimate(oracle: LocalOracle) -> Array:
    """Returns the agent's start until the task has an estimate."""
    kept = oracle.recall(TaskEstimate)
    return kept.x if kept else oracle.estimate


class Blamed(Struct):
    """These places in the agent's front have entries that it has eliminated, and that a diagnosis is about."""

    places: list[int]


def carried_field() -> Array:
    """Returns the default of a field with a value for each entry. The root's task has no link above it to fill one."""
    return field(default_factory=lambda: np.zeros(0))


class Elimination(Query, frozen=True):
    """Its `term` is asked of the query with only the entries that the agent holds, and is for those alone."""

    kind = "elimination"  # It is never asked itself.
    carried: ClassVar[dict[str, int]] = {}  # These fields have the entries along the last of that many axes.
    layout: ClassVar[TermLayout] = TermLayout()

    def places(self, oracle: LocalOracle) -> Places:
        """Returns where the entries of the `carried` fields lie in the agent's front."""
        return oracle.places

    def term_places(self, oracle: LocalOracle) -> Places:
        """Returns the same for the entries of a term."""
        return self.places(oracle)

    def is_valid(self, oracle: LocalOracle) -> bool:
        entries = len(self.places(oracle).separator)
        shapes = ((getattr(self, name).shape, axes) for name, axes in self.carried.items())
        return self.is_in_turn(oracle) and all(len(shape) == axes and shape[-1] == entries for shape, axes in shapes)

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        """Returns whether the agent has what the query builds on, and whether its other fields make sense."""
        return False

    def completed(self, oracle: LocalOracle) -> Self:
        """Returns the query for the whole front. It may leave state in the oracle."""
        return self

    def restricted(self, places: Indices) -> Self:
        return replace(self, **{name: getattr(self, name)[..., places] for name in self.carried})

    def reduced(self, oracle: LocalOracle, total: Array) -> Array:
        """Returns the term for the parent, given the sum over the front. It may leave state in the oracle."""
        return total

    def estimate(self, oracle: LocalOracle) -> Array | None:
        """Returns the agent's new estimate of the entries that it holds, if it has one once its term is worked out."""
        return None
