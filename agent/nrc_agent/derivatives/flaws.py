"""What is wrong with a user's function near x, if its samples show anything."""

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array
from nrc_agent.common.errors import AgentError, NotFinite
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box
from nrc_agent.derivatives.gradient import check_slope
from nrc_agent.derivatives.hessian import is_far_off
from nrc_agent.derivatives.kinks import has_kink
from nrc_agent.derivatives.measure import ROUNDINGS_IN_A_GRADIENT, gradient_terms, measured_noise
from nrc_agent.derivatives.rays import entry_sizes, rays_from
from nrc_protocol.messages import Flaw

_NOISY = 1e-9  # of the gradient's terms. Single precision gives 1e-7, and double precision 1e-16


def find_flaw(function: Cost, x: Array, box: Box, least_error: float) -> Flaw | None:
    """The first in the order of FLAWS. A gradient counts as wrong if its relative error is above `least_error`."""
    try:
        gradient, curvatures = function.jacobi(x)
    except (AgentError, NotFinite):
        return None
    rays = rays_from(function, x, box, curvatures)
    if function.differenced == "gradient":  # any other flaw would be ours, and not the user's
        return "kink" if any(has_kink(ray) for ray in rays) else None
    checks = [check_slope(ray) for ray in rays]
    if any(check.relative_error > least_error for check in checks):
        return "wrong-gradient"
    noise = measured_noise(checks, len(x))
    terms = gradient_terms(x, np.abs(gradient), curvatures)
    if any(is_far_off(ray, noise + ROUNDINGS_IN_A_GRADIENT * ROUNDING * terms) for ray in rays):
        return "wrong-hessian"
    if any(has_kink(ray) for ray in rays):
        return "kink"
    sizes = entry_sizes(x)  # one entry's terms may all vanish, so the entries count together
    return "noisy" if noise @ sizes > _NOISY * (gradient_terms(sizes, np.abs(gradient), curvatures) @ sizes) else None
