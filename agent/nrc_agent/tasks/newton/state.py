"""All that Newton's method carries from one iteration to the next, and the limits at which it gives up."""

from math import inf

from msgspec import Struct

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.common.arrays import Array
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.damping import Damping

MOST_ITERATIONS = 400  # the hardest problems that have a minimiser take some tens
RUNAWAY = 1e45  # for |x|; its sixth power is still a float
LONG_RUNS = (12, 24, 48, 96)  # iterations after which it is worth some passes to look for separable classes
# Multiples of the rounding of the cost's value. A decrease above the first can be judged by comparing values, and one
# above the second is clear progress.
MEASURABLE = 1e2
SIGNIFICANT = 1e3


class NewtonState(Struct):
    starts: Array  # candidates for the first iterate, in rows
    estimate: Array  # the best guess at x*, as the user's x
    error: float = inf  # the last Newton step, relative to the size of x
    evaluation: Evaluation | None = None  # at the iterate; None before the first
    iterations: int = 0
    largest_gradient: float = 0.0  # its scaled norm, over all iterates

    # The last step.
    took_full_step: bool = False
    contraction: float | None = None  # the share of the error that it left, if it was full and the curvature steady
    previous: Evaluation | None = None  # where it began, if it was full; kept by the proximal method alone
    model_misleads: bool = False  # it kept the curvature, and yet did not shrink the gradient

    # Signs that Newton's own step is not enough.
    short_steps: int = 0  # full steps in a row that fell well short of the minimum along their line
    stagnant_steps: int = 0  # steps in a row with no significant decrease
    needs_line_search: bool = False
    damping: Damping | None = None

    # What has been tried in vain, and is not worth its passes again.
    rounding_tested_at: int | None = None  # the last iteration at which a step was taken for rounding
    tried_zero: bool = False
    tried_overshoot: bool = False
    tried_perturbation: bool = False

    @property
    def current(self) -> Evaluation:
        assert self.evaluation
        return self.evaluation

    def move_to(self, iterate: Evaluation, centring: Centring, *, significant: bool, full_step: bool) -> None:
        """`significant` says whether the cost has clearly fallen."""
        if self.evaluation and self.damping:
            self.damping = self.damping.updated(self.evaluation, iterate)
        self.stagnant_steps = 0 if significant else self.stagnant_steps + 1
        self.evaluation = iterate
        self.estimate = centring.to_user(iterate.point)
        self.took_full_step = full_step
        self.contraction = None
        self.iterations += 1

    def restart(self, point: Array) -> None:
        """Begin anew there, because the cost or the variables have changed."""
        self.starts = point[None]
        self.evaluation = None
        self.iterations = 0
        self.needs_line_search = False
        self.damping = None
