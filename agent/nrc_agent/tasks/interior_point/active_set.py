"""Solves a problem that has changed a little, from the active set of its last answer.

With the right active set, a quadratic programme is one linear system. So the last one is tried first. After each step
the agents add the rows that are violated, and drop those whose multipliers have the wrong sign. That is the primal-dual
active-set method (Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as a semismooth Newton method").
A row that is added or dropped leaves a residual, so a small error also shows that the set has settled.

The method may cycle, and it cannot prove that there is no answer. It then gives way to the interior-point method.
"""

from math import inf

from nrc_agent.aggregation.queries.interior_point import Polish, Reactivate
from nrc_agent.conic.records import Census, Regularisation
from nrc_agent.tasks.context import Solution
from nrc_agent.tasks.interior_point.attempt import Judge
from nrc_agent.tasks.interior_point.measures import Measures
from nrc_agent.tasks.interior_point.newton import Embedding
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.path import Proposal
from nrc_agent.tasks.interior_point.polishing import EXACT, FLAT, GOOD
from nrc_agent.tasks.task import Task

_MOST_STEPS = 8  # These add about a quarter to the passes of the interior-point method, if they are in vain.
_MOST_SETBACKS = 4  # This many steps may fail to halve the residual, as they do while the active set changes.
_SHARE = 1e-3  # The error is a mean, and the verification judges each entry. So it must be this share of the tolerance.
_FAR = 1e4  # A point that has grown by this factor has run off along a direction that no active row holds.
_PRIMAL_SHIFT = Regularisation.for_active_set(1.0).primal


def from_last_answer(parts: Parts, census: Census, tolerance: float, judge: Judge) -> Task[Solution | None]:
    """Returns a verified answer, or None if it has found none."""
    reduced = yield from parts.reduced(Reactivate())
    first_size = Measures(census, reduced).size
    last_error = inf
    setbacks = 0
    propose_below = _SHARE * tolerance
    for step in range(_MOST_STEPS + 1):
        measures = Measures(census, reduced)
        if not measures.is_finite:
            return None
        error = measures.error
        system = Embedding(reduced.products)
        is_tie = system.flatness > FLAT
        has_stalled = error > last_error / 2
        is_final = error <= EXACT or (has_stalled and error <= GOOD)
        # A force moves the variables by itself over the least curvature, which the probe has measured.
        is_placed = is_tie or measures.dual * system.flatness / _PRIMAL_SHIFT <= tolerance
        if (is_final or (error <= propose_below and is_placed)) and measures.size <= _FAR * first_size:
            solution = yield from judge(Proposal(error, is_tie, is_last=False, size=measures.shared_norm))
            if solution.verdict == "converged":
                return solution
            if is_final:
                return None
            propose_below = EXACT
        setbacks += has_stalled
        if setbacks == _MOST_SETBACKS or step == _MOST_STEPS:
            break
        last_error = error
        reduced = yield from parts.reduced(Polish(system.newton_step()))
    return None
