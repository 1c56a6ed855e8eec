"""The passes that make a certificate from a ray, and check it. conic/part.py does the work."""

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.blocks import frontal_of, parts_of
from nrc_agent.aggregation.elimination import Blamed, carried_field
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.interior_point import PartQuery, state_of
from nrc_agent.aggregation.queries.values import MOST_POINTS
from nrc_agent.aggregation.queries.violations import Violated
from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Claim
from nrc_agent.elimination.terms import TermLayout

if TYPE_CHECKING:
    from nrc_agent.conic.part import Part
    from nrc_agent.elimination.conic.frontal import Frontal


class BeginRay(PartQuery, frozen=True):
    kind = "begin-ray"
    carried: ClassVar = {"border": 1}
    layout = TermLayout(vectors=3, has_matrix=True)

    claim: Claim
    scale: float
    least_weight: float | None
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).active.current is not None

    def complete(self, frontal: "Frontal") -> Self:
        return replace(self, border=frontal.begin_ray(self.claim, self.scale, self.least_weight, self.border))

    def term_of(self, part: "Part") -> Array:
        return part.begin_ray(self.claim, self.scale, self.border, self.least_weight)

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.reduce_projection(total)


class ProjectRay(PartQuery, frozen=True):
    kind = "project-ray"
    carried: ClassVar = {"solution": 1, "border": 1}
    layout = BeginRay.layout

    floor: float  # An entry below this scaled size is dropped.
    solution: Array = carried_field()
    border: Array = carried_field()

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).ray is not None

    def complete(self, frontal: "Frontal") -> Self:
        solution, border = frontal.project_ray(self.floor, self.solution, self.border)
        return replace(self, solution=solution, border=border)

    def term_of(self, part: "Part") -> Array:
        return part.project_ray(self.solution, self.border, self.floor)

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.reduce_projection(total)


class CheckRay(PartQuery, frozen=True):
    kind = "check-ray"
    layout = TermLayout(vectors=2)

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        return state_of(oracle).ray is not None

    def term_of(self, part: "Part") -> Array:
        return part.check_ray().as_term()

    def eliminate(self, frontal: "Frontal", total: Array) -> Array:
        return frontal.reduce_ray_check(total)


class Blame(PartQuery, frozen=True):
    """Each agent notes which of its constraints are in the certificate of infeasibility, and counts them."""

    kind = "blame"

    floor: float  # Only a scaled multiplier above this counts.

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        ray = state_of(oracle).ray
        return ray is not None and ray.claim == "infeasible"

    def term(self, oracle: LocalOracle) -> Array:
        names = [name for part in parts_of(oracle) for name in part.blamed(self.floor)]
        oracle.keep(Violated(names))
        return np.array([len(names)], dtype=float)

    def reduced(self, oracle: LocalOracle, total: Array) -> Array:
        oracle.keep(Blamed(frontal_of(oracle).blamed()))
        return super().reduced(oracle, total)

    def reduced_at(self, frontal: "Frontal", total: Array) -> Array:
        return total + len(frontal.blamed())


class SumAlongRay(PartQuery, frozen=True):
    """It sums the costs and the penalty at multiples of the present point, each of which is put within the bounds."""

    kind = "along-ray"
    carried: ClassVar = {"points": 2}

    multiples: Array
    points: Array

    def is_in_turn(self, oracle: LocalOracle) -> bool:
        fits = self.multiples.shape == self.points.shape[:1] and self.multiples.size <= MOST_POINTS
        return fits and state_of(oracle).current is not None

    def complete(self, frontal: "Frontal") -> Self:
        own = frontal.region.clipped(np.outer(self.multiples, frontal.current))
        return replace(self, points=frontal.places.completed(self.points, own))

    def term(self, oracle: LocalOracle) -> Array:
        return np.array([oracle.centred_cost.trial_value(point) for point in self.points])

    def reduced_at(self, frontal: "Frontal", total: Array) -> Array:
        return np.asarray(total + np.abs(self.points) @ frontal.region.l1)
