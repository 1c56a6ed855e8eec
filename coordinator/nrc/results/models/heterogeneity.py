"""Each site's own estimates, and how far they agree: Cochran's Q, and the I² of Higgins and Thompson (2002)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrc.core.log.model_record import SiteFit
from nrc_agent.common.arrays import Array


class Heterogeneity(NamedTuple):
    """Each has an entry for each variable. With fewer than two sites they are NaN."""

    q: Array
    df: Array
    pvalue: Array
    i2: Array  # the share of the estimates' variance that is beyond chance, from 0 to 1


def heterogeneity_of(fits: Sequence[SiteFit], n: int) -> Heterogeneity:
    from scipy.special import chdtrc

    if len(fits) < 2:
        return Heterogeneity(*np.full((4, n), np.nan))
    estimates = np.array([fit.estimates for fit in fits])
    errors = np.array([fit.standard_errors for fit in fits])
    common = np.average(estimates, axis=0, weights=np.square(errors.min(axis=0) / errors))
    q = np.square((estimates - common) / errors).sum(axis=0)
    freedom = len(fits) - 1
    return Heterogeneity(q, np.full(n, freedom), chdtrc(freedom, q), 1 - freedom / np.maximum(q, freedom))
