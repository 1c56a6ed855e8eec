"""What the search is given, and what it finds."""

from dataclasses import dataclass
from functools import cached_property

from msgspec import Struct

from nrc_agent.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.costs.centring import Centring
from nrc_protocol.messages import Verdict


@dataclass(frozen=True)
class Problem:
    centring: Centring
    dense: bool  # whether a probe brings the whole Hessian
    penalised: bool  # a penalty is known to give the sum exactly one minimiser
    goal: float | None  # for each entry, relative to its own size, if entries count; 0 is as near as rounding allows
    tolerance: float  # for the whole of x, relative to its size; it must hold, whatever the rounding
    standard_errors: bool = False  # the Hessian at x* itself is wanted, for standard errors
    region: Region | None = None  # with the whole network's penalty, for the user's x
    private: bool = False  # whether some agent has constraints of its own
    intercepts: tuple[int, ...] = ()  # the entries that no penalty holds

    @cached_property
    def centred_region(self) -> Region:
        assert self.region
        return self.region.centred(self.centring)

    @property
    def has_table(self) -> bool:
        return len(self.centring.means) > 0


class Finding(Struct, frozen=True):
    verdict: Verdict
    x: Array  # x*, or where the search ended
    error: float = float("inf")  # a bound, relative to the size of x
    blamed: list[int] = []  # the entries of x that a diagnosis is about
    value: float | None = None  # the sum of the costs at x*
    standard_errors: list[float] = []  # there, the roots of the diagonal of the inverse Hessian
