"""What the task of a run is told, what it shows while it runs, and what it returns."""

from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Protocol

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.problem import FrontProblem
from nrc_protocol.control import Shown, Tally
from nrc_protocol.messages import Verdict

if TYPE_CHECKING:
    from nrc_agent.tasks.interior_point.parts import Parts


@dataclass(frozen=True)
class Solution:
    """A solver's `converged` is only a proposal, until the verification task has passed it."""

    verdict: Verdict
    x: Array | None = None  # x*, or where the task gave up
    error: float = inf  # a bound, relative to the size of x
    blamed: list[int] = field(default_factory=list)  # the entries of x that a diagnosis is about
    value: float | None = None  # the sum of the costs at x*
    standard_errors: list[float] = field(default_factory=list)
    correlations: Array | None = None  # of the estimates, packed
    multipliers: Array | None = None  # of the centred region's rows. Those of private constraints are with their owners
    evaluation: Evaluation | None = None  # the totals of the last pass
    is_tie: bool = False  # x is one of several minimisers
    shown: Shown = field(default_factory=Shown)
    size: float = 0.0  # This is the norm of all variables, private ones too. It is set where no task has all of them.
    is_judged: bool = False  # the verdict is the verification's


class Progress(Protocol):
    @property
    def estimate(self) -> Array:
        """The best guess at x* so far, as the user's x."""

    @property
    def error(self) -> float:
        """Its relative error, as far as that is known."""


@dataclass
class TaskContext:
    cost: Cost  # the root's own, for what is alike at all agents, such as whether it has a penalty
    members: int  # the agents whose terms are in a total
    tolerance: float
    region: Region | None  # the shared constraints, with the whole network's L1 penalty
    has_private_constraints: bool
    full_hessian: bool  # whether a message has room for one
    masked: bool
    coupling_inequalities: tuple[bool, ...] = ()  # for each coupling constraint. Their prices end the estimate
    # Where agents hold only parts of x, the task knows the entries of the root's front, and x stands for those alone.
    front: FrontProblem | None = None

    # Tasks set these. A replay sets them again, so no checkpoint holds them.
    centring: Centring = field(default_factory=lambda: Centring(np.zeros(0)))  # it goes down with the next query
    tally: Tally | None = None
    warnings: list[str] = field(default_factory=list)  # about the data
    progress: Progress | None = None  # the root logs its error, and sends its estimate down with each query
    parts: "Parts | None" = None  # These are the interior-point method's, from which a later solve may begin.
    failed_attempt: Solution | None = None  # it explains a run that goes on, and then meets its limit on rounds

    def top_front(self, n: int) -> FrontProblem:
        """Returns the entries that the task eliminates. Where all agents hold the whole of x, those are all n."""
        if self.front:
            return self.front.at_the_top
        is_inequality = np.array(self.coupling_inequalities, dtype=bool)
        region = self.region or Region.free(n - len(is_inequality))
        return FrontProblem(np.arange(n), Places.at_the_top(n), np.zeros(n), region, is_inequality)

    def show(self, progress: Progress) -> None:
        self.progress = progress
