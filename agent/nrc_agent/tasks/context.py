"""What the task of a run is told, what it shows while it runs, and what it returns."""

from dataclasses import dataclass, field
from math import inf
from typing import Protocol

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_protocol.control import Shown, Tally
from nrc_protocol.messages import Verdict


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

    # Tasks set these. A replay sets them again, so no checkpoint holds them.
    centring: Centring = field(default_factory=lambda: Centring(np.zeros(0)))  # it goes down with the next query
    tally: Tally | None = None
    warnings: list[str] = field(default_factory=list)  # about the data
    progress: Progress | None = None  # the root logs its error, and sends its estimate down with each query
    failed_attempt: Solution | None = None  # it explains a run that goes on, and then meets its limit on rounds

    def show(self, progress: Progress) -> None:
        self.progress = progress
