"""Solves a problem that has changed a little, from the active set of its last answer.

With the right active set, a quadratic programme is one linear system. So the last one is tried first. After each step
the agents add the rows that are violated, and drop those whose multipliers have the wrong sign. That is the primal-dual
active-set method (Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton method").
A row that is added or dropped leaves a residual, so a small error also shows that the set has settled.

Once it has settled, one more step is all but exact. So the first pass of the verification goes with that step.

The method may cycle, and it cannot prove that there is no answer. It then gives way to the interior-point method.
"""

import dataclasses
from math import inf, sqrt

from nrc_agent.aggregation.queries.conic_optimality import StepAndSumResiduals
from nrc_agent.aggregation.queries.interior_point import Polish, Reactivate
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.newton import Embedding
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.polishing import FLAT, GOOD
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.conic import verify_conic

_MOST_PASSES = 8  # If they are in vain, these add under a third to the passes of the interior-point method.
_MOST_SETBACKS = 4  # This many steps may fail to halve the residual, as they do while the active set changes.
_SETTLED = 0.1  # With an error below this share of the tolerance's root, the next step is most likely the last.
_AFTER_A_FAILURE = 1e-3  # The error must then fall to this share, or the next proposal would fail alike.
_FAR = 1e4  # A point that has grown by this factor has run off along a direction that no active row holds.


def from_last_answer(parts: Parts, tolerance: float) -> Task[Solution | None]:
    """Returns a verified answer from the active set at which the `parts` stand, or None if it has found none."""
    census = parts.census
    assert census
    reduced = yield from parts.reduced(Reactivate())
    first_size = Measures(census, reduced).size
    primal_shift = parts.frontal.block.state.proposed.regularisation.primal
    propose_below = _SETTLED * sqrt(tolerance)
    last_error = inf
    setbacks = 0
    passes = 1
    has_failed = False
    while True:
        measures = Measures(census, reduced)
        if not measures.is_finite:
            return None
        system = Embedding(reduced.products)
        is_tie = system.flatness > FLAT
        # The step is the force over the least curvature, and the regularisation leaves a share of it untaken.
        left_over = measures.dual * system.flatness**2 / primal_shift
        is_near = measures.error <= propose_below and (is_tie or left_over <= tolerance)
        # From such an error, the step leaves only rounding. A cost that is all but 0 can then be given no more digits.
        is_last = has_failed and measures.error <= GOOD
        should_propose = (is_near or is_last) and measures.size <= _FAR * first_size
        if should_propose:
            proposed = Solution("converged", error=measures.error, is_tie=is_tie)
            last_step = StepAndSumResiduals(mix=system.newton_step())
            solution = yield from verify_conic(parts, proposed, tolerance, is_last, first_pass=last_step)
            if solution.verdict == "converged":
                return dataclasses.replace(solution, x=parts.frontal.proposal())
            has_failed = True
            propose_below = _AFTER_A_FAILURE * measures.error
            passes += 1
        setbacks += measures.error > last_error / 2
        if setbacks == _MOST_SETBACKS or passes >= _MOST_PASSES or is_last:
            return None
        last_error = measures.error
        reduced = yield from parts.reduced(Reactivate() if should_propose else Polish(system.newton_step()))
        passes += 1
