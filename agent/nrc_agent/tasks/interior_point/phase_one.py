"""Phase I, which asks only how nearly the constraints can hold. conic/relaxation.py has its problem.

It serves three ends. It finds the feasible point that an unbounded problem must have. It finds a certificate of
infeasibility where the method has stalled. And it replaces a certificate by a smaller one: an interior point uses every
constraint that it can, whereas the answer to phase I uses only those of one clash.
"""

from math import inf

from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.interior_point.attempt import Attempt
from nrc_agent.tasks.interior_point.parts import Parts
from nrc_agent.tasks.interior_point.path import Proposal
from nrc_agent.tasks.interior_point.rays import certify
from nrc_agent.tasks.task import Task
from nrc_agent.tasks.verification.conic import verify_feasible

# The weights of the parts add up to 1. One that is not in the clash has about μ for each row, and so it has less than
# this many times the method's error.
_INNOCENT = 1e3
_CLEARLY_POSITIVE = 10  # A least t above this many times the method's error is not 0.


def phase_one(context: TaskContext, parts: Parts, tolerance: float, seeks_point: bool) -> Task[Solution]:
    """Returns `infeasible` with a certificate. If it `seeks_point`, `converged` means that it has a feasible one."""

    def judge(proposal: Proposal) -> Task[Solution]:
        frontal = parts.frontal
        violation = frontal.block.state.proposed.border[frontal.shared]
        _, violation_unit = frontal.block.units
        if violation > _CLEARLY_POSITIVE * proposal.error * violation_unit:
            _, cost_unit = frontal.units
            if proved := (yield from certify(parts, "infeasible", cost_unit, _INNOCENT * proposal.error)):
                return proved
        is_feasible = seeks_point and (yield from verify_feasible(parts, tolerance))
        return Solution("converged" if is_feasible else "unverified")

    return (yield from Attempt(context, parts, inf, judge).run(is_relaxed=True))
