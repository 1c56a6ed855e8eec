"""Tests of hypotheses about a fitted model: Wald's for each term, and the likelihood ratio of two fits."""

from typing import NamedTuple

import numpy as np

from nrc.results.models.fitted import Fitted
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing, quoted

_SINGULAR = 1e-10  # an eigenvalue of a correlation matrix that is only rounding
_SAME_SUM = 1e-9  # sums of the same rows differ by no more, in whatever order they were added
_SAME_LIKELIHOOD = 1e-7  # relative; it is found to about the square of the run's tolerance


class ChiSquareTest(NamedTuple):
    statistic: float
    pvalue: float
    df: int


def _chi_square(statistic: float, freedom: int) -> ChiSquareTest:
    from scipy.special import chdtrc

    return ChiSquareTest(statistic, float(chdtrc(freedom, statistic)), freedom)


def wald_tests(fit: Fitted) -> dict[str, ChiSquareTest]:
    """By term, that all its coefficients are 0."""
    correlations = fit.correlations
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = fit.estimates / fit.standard_errors
    return {term: _wald(scores[at], correlations[np.ix_(at, at)]) for term, at in fit.places_by_term.items()}


def _wald(scores: Array, correlations: Array) -> ChiSquareTest:
    """NaN where the covariance is singular, as it is with fewer clusters than coefficients."""
    values, vectors = np.linalg.eigh(correlations)
    statistic = float(np.square(scores @ vectors) @ (1 / values)) if values[0] > _SINGULAR else np.nan
    return _chi_square(statistic, len(scores))


def likelihood_ratio_test(larger: Fitted, smaller: Fitted) -> ChiSquareTest:
    larger_value = larger.maximum_likelihood
    smaller_value = smaller.maximum_likelihood
    _check_same_model(larger, smaller)
    _check_same_rows(larger, smaller)
    freedom = len(larger.estimates) - len(smaller.estimates)
    if freedom <= 0:
        raise InputError(
            f"this fit has {len(larger.estimates)} coefficients, and the other has {len(smaller.estimates)}. "
            "Call compare_lr_test on the larger one, and pass the smaller."
        )
    # With no further column, the smaller fit has all of the larger one's rows. So equal counts mean equal rows.
    if others := sorted(smaller.columns - larger.columns):
        raise InputError(
            f"the smaller model uses {listing([*map(quoted, others)])}, which the larger does not. So it is not nested "
            "in it, and may have other rows. Compare their aic, or add that to the larger one."
        )
    gain = larger_value - smaller_value
    if gain < -_SAME_LIKELIHOOD * max(abs(larger_value), 1.0):
        raise InputError("the smaller model fits better, so it is not nested in the larger. Compare their aic.")
    return _chi_square(2 * max(gain, 0.0), freedom)


def _check_same_model(larger: Fitted, smaller: Fitted) -> None:
    for what in larger.setting | smaller.setting:
        ours, theirs = (fit.setting.get(what) for fit in (larger, smaller))
        if ours != theirs:
            raise InputError(
                f"the two fits differ in their {what}, {quoted(ours)} and {quoted(theirs)}, so their likelihoods are "
                "not of the same rows and model. Fit both alike."
            )


def _check_same_rows(larger: Fitted, smaller: Fitted) -> None:
    ours = larger.model
    theirs = smaller.model
    if ours.rows != theirs.rows:
        raise InputError(
            f"the two fits used different rows, {ours.rows:,} and {theirs.rows:,}. If a further column has missing "
            "values, leave those rows out of the smaller fit too, with a where that holds for any value: "
            'x == x for a number, or x != "" for text.'
        )
    shared = larger.row_sums.keys() & smaller.row_sums.keys()
    sums = np.array([(larger.row_sums[name], smaller.row_sums[name]) for name in shared]).reshape(-1, 2)
    # A mean near 0 is mostly rounding, so each may also be off by a share of 1.
    if not np.allclose(sums[:, 0], sums[:, 1], rtol=_SAME_SUM, atol=_SAME_SUM):
        raise InputError("the two fits used different rows: as many, but with other values. Fit both to the same data.")
