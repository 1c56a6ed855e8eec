"""A front's part of the Newton step that verifies an answer. tasks/verification/optimality.py says why that step does.

An entry that a bound or the penalty holds takes no part, which the agent that eliminates it decides.

The noise of the gradient could move the step by up to |H⁻¹| times that noise. No agent has H⁻¹, so the noise is solved
for under two patterns of signs. That can only understate it, and so makes the check stricter.
"""

import numpy as np

from nrc_agent.common.arrays import LEAST_CURVATURE, LEAST_SIZE, ROUNDING, Array, Mask, irregular
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.stationarity import (
    BACKWARD_SHARE,
    IDLE_SHARE,
    SMALL_ENTRY,
    TIE_SHARE,
    least_subgradient,
    possible_gains,
    slopes,
)
from nrc_agent.derivatives.measure import ROUNDINGS_IN_A_GRADIENT
from nrc_agent.derivatives.rays import SHORTEST, entry_sizes
from nrc_agent.elimination.pivots import Pivots, fix
from nrc_agent.elimination.places import Places
from nrc_agent.elimination.smooth.definite import DefiniteFactor
from nrc_agent.elimination.smooth.records import (
    CORRECTED,
    MEASURED_NOISE,
    NOISE,
    PROBE,
    RESIDUAL,
    Checked,
    OptimalityTerm,
    StepSums,
)


class FrontalOptimality:
    """`region` has the bounds and the penalty. `draw` seeds the pattern of signs."""

    def __init__(self, at: Checked, places: Places, region: Region, draw: int) -> None:
        assert at.total is not None
        self.at = at
        self._places = places
        self._summed = summed = OptimalityTerm.from_total(at.total, places.size)
        own = places.eliminated
        self._region = region = region.without_rows().subset(own)
        self._point = point = at.point[own]
        gradient, restoring, correction, terms, measured_noise = summed.vectors[:, own]
        residual, is_free = least_subgradient(gradient + restoring, region, point)
        corrected, is_free_if_corrected = least_subgradient(gradient + restoring + correction, region, point)
        is_free |= is_free_if_corrected

        rounding = ROUNDINGS_IN_A_GRADIENT * ROUNDING * (terms + region.l1)
        noise = rounding + measured_noise + BACKWARD_SHARE * at.tolerance * (terms + region.l1)
        upward, downward = slopes(gradient, region, point)
        self._is_idle = ~is_free & (np.minimum(upward, -downward) <= IDLE_SHARE * (terms + region.l1) + measured_noise)
        self._bends_down = is_free & (summed.diagonal[own] * SHORTEST * entry_sizes(point) < -noise)
        # With this much added curvature, a residual of the size of rounding gives a step of the size of the tolerance.
        least_curvature = np.maximum(rounding / (at.tolerance * max(at.size, LEAST_SIZE)), LEAST_CURVATURE)

        self._right = summed.reductions.T.copy()
        mixed_noise = noise * np.sign(irregular(len(own), draw))
        real_noise = measured_noise + ROUNDING * terms
        # The probe meets that added curvature alone only in a flat direction, where its response is then about 1.
        probe = np.sqrt(least_curvature) * irregular(len(own), draw)
        self._right[own] += np.column_stack((-residual, -corrected, noise, mixed_noise, real_noise, probe))
        hessian = summed.hessian.copy()
        hessian[own, own] += least_curvature
        fix(hessian, self._right, own[~is_free])
        diagonal = np.where(is_free, np.abs(summed.diagonal[own]) + least_curvature, 1.0)
        self._pivots = Pivots(hessian, places, DefiniteFactor(diagonal, ROUNDING))

    def reduced(self) -> OptimalityTerm:
        summed = self._summed
        sums = summed.sums
        point = self._point
        separator = self._places.separator
        gradient, _, correction, terms, noise = summed.vectors[:, self._places.eliminated]
        terms = terms + self._region.l1
        allowed = TIE_SHARE * self.at.tolerance * terms + noise
        gain, corrected_gain = (
            float(possible_gains(one, allowed, self._region, point).sum()) for one in (gradient, gradient + correction)
        )
        reductions, solutions = self._pivots.reduced(self._right)
        response = float(self._right[self._places.eliminated, PROBE] @ solutions[:, PROBE])
        sums = sums._replace(
            flatness=sums.flatness + response + float(self._is_idle.sum()),
            violations=sums.violations + float(np.sum(self._region.clipped(point) != point)),
            size_square=sums.size_square + float(point @ point),
            bends_down=sums.bends_down + float(self._bends_down.sum()),
            cost_terms=sums.cost_terms + float(terms @ np.abs(point)),
            gain=sums.gain + gain,
            corrected_gain=sums.corrected_gain + corrected_gain,
        )
        complement = self._pivots.complement()
        return OptimalityTerm(sums, summed.vectors[:, separator], summed.diagonal[separator], reductions.T, complement)

    def solutions(self, of_separator: Array) -> Array:
        """Returns one in each row, as it is given them."""
        return self._pivots.substituted(self._right, of_separator.T).T

    def judged(self, solutions: Array, size: float) -> tuple[StepSums, Mask]:
        """Also returns, for each own entry, whether it would move too far. `size` is the norm of all of x."""
        moves = np.abs(solutions[:, self._places.eliminated])
        noise = moves[NOISE:PROBE].max(axis=0)
        size = max(size, LEAST_SIZE)
        sizes = np.maximum(np.abs(self._point), LEAST_SIZE * size)  # A smaller entry cannot be told from 0.
        too_far = ~(moves[RESIDUAL] <= self.at.tolerance * sizes + noise)
        corrected_too_far = ~(moves[CORRECTED] <= self.at.tolerance * np.maximum(sizes, SMALL_ENTRY * size) + noise)
        sums = StepSums(
            step_square=float(moves[RESIDUAL] @ moves[RESIDUAL]),
            corrected_square=float(moves[CORRECTED] @ moves[CORRECTED]),
            noise_square=float(moves[MEASURED_NOISE] @ moves[MEASURED_NOISE]),
            too_far=float(too_far.sum()),
            corrected_too_far=float(corrected_too_far.sum()),
        )
        return sums, too_far
