"""What Newton's method is given, and what it finds."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Self

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.newton.model import Model
from nrc_agent.tasks.newton.pooled_cost import PooledCost
from nrc_protocol.messages import Verdict

# x* is found at least this well, whatever the user's tolerance. Further off, the curvature need not have settled, and
# an endless slope could pass for a minimum.
LOOSEST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Problem:
    cost: PooledCost
    centring: Centring
    penalised: bool  # a penalty is known to give the sum exactly one minimiser
    tolerance: float  # for the whole of x, relative to its size; it must hold, whatever the rounding
    entry_tolerance: float | None  # for each entry, relative to its own size; 0 is as near as rounding allows
    region: Region | None = None  # for the user's x
    intercepts: tuple[int, ...] = ()  # the entries that no penalty holds

    @classmethod
    def of(cls, context: TaskContext, tolerance: float, entry_tolerance: float | None) -> Self:
        return cls(
            cost=PooledCost(context.full_hessian),
            centring=context.centring,
            penalised=context.cost.penalised,
            tolerance=tolerance,
            entry_tolerance=entry_tolerance,
            region=context.region,
            intercepts=context.cost.intercepts,
        )

    @cached_property
    def centred_region(self) -> Region:
        assert self.region
        return self.region.centred(self.centring)

    @property
    def has_table(self) -> bool:
        return len(self.centring.means) > 0


@dataclass(frozen=True)
class NewtonResult:
    verdict: Verdict
    x: Array  # x*, or where the method gave up
    error: float = inf  # a bound, relative to the size of x
    blamed: list[int] = field(default_factory=list)  # the entries of x that a diagnosis is about
    model: Model | None = None  # whose minimiser is x*, unless the Hessian is singular there
    contraction: float = 0.0  # of the step before that model; 0 where its own step is only rounding
    evaluation: Evaluation | None = None  # at the last iterate
    multipliers: Array | None = None  # of the centred region's rows

    def as_solution(self, tolerance: float) -> Solution:
        """Rounding may keep the solver from its own tolerance, and yet allow the user's looser one."""
        suffices = self.verdict == "precision" and self.error <= tolerance
        return Solution(
            verdict="converged" if suffices else self.verdict,
            x=self.x,
            error=self.error,
            blamed=self.blamed,
            value=self.model.least_value if self.model else None,
            multipliers=self.multipliers,
            evaluation=self.evaluation,
        )
