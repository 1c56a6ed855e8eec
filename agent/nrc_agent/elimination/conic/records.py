"""What a front stores between the passes of the interior-point method. Each array is for the whole front."""

from msgspec import Struct

from nrc_agent.common.arrays import Array
from nrc_agent.conic.records import Claim, Regularisation


class Assembled(Struct):
    """A point, and once the terms have come, the `Reduced` that they add up to there."""

    border: Array
    regularisation: Regularisation
    total: Array | None = None


class FrontalBlockState(Struct):
    start: Array  # This is where the attempt was asked to begin.
    origin: Array  # This is the same inside the bounds, where the units are fitted.
    fit: Array | None = None  # These are the normal equations for the units, until the first step.
    logarithms: Array | None = None  # These are of the units. That of the cost comes last.
    previous: Assembled | None = None  # The last step began here.
    current: Assembled | None = None
    corrector: Array | None = None  # This is Mehrotra's at the current point, reduced to the front.
    steps: Array | None = None  # The root chooses among its rows.
    polished: Assembled | None = None

    @property
    def proposed(self) -> Assembled:
        proposed = self.polished or self.current
        assert proposed
        return proposed


class FrontalRay(Struct):
    claim: Claim
    border: Array
    total: Array | None = None  # This is the system for its next projection.


class FrontalState(Struct):
    estimate: Array  # The next attempt begins here.
    original: FrontalBlockState | None = None
    relaxed: FrontalBlockState | None = None  # While this block of phase I exists, the passes work on it.
    checked: Array | None = None  # This is the border that is being verified.
    residuals: Array | None = None  # These are the `Residuals` there.
    ray: FrontalRay | None = None
