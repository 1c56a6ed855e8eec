"""The p-value of the hypothesis that the groups do not differ. It is NaN where the test is not defined."""

import numpy as np

from nrc_agent.common.arrays import Array

ENOUGH_EXPECTED = 5


def welch_p_value(counts: Array, means: Array, deviations: Array) -> float:
    """Welch's t test for two groups (1947), and his analysis of variance for more (1951). Empty groups are left out."""
    from scipy.special import fdtrc

    counts, means, deviations = (values[counts > 0] for values in (counts, means, deviations))
    groups = len(counts)
    if groups < 2 or not deviations.max() > 0:
        return np.nan
    means = (means - means[0]) / deviations.max()
    variances = np.square(deviations / deviations.max()) / counts  # of the means
    if groups == 2:  # this form also holds if one of the groups is constant
        freedom = variances.sum() ** 2 / (np.square(variances) / (counts - 1)).sum()
        return float(fdtrc(1, freedom, means[1] ** 2 / variances.sum()))
    if not variances.all():
        return np.nan
    weights = 1 / variances
    between = weights @ np.square(means - np.average(means, weights=weights)) / (groups - 1)
    imbalance = (np.square(1 - weights / weights.sum()) / (counts - 1)).sum() / (groups**2 - 1)
    return float(fdtrc(groups - 1, 1 / (3 * imbalance), between / (1 + 2 * (groups - 2) * imbalance)))


def _observed_and_expected(table: Array) -> tuple[Array, Array]:
    """Empty rows and columns are left out."""
    table = table[np.ix_(table.any(axis=1), table.any(axis=0))]
    return table, np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)


def chi_square_p_value(table: Array) -> float:
    """Pearson's, with no correction for continuity."""
    from scipy.special import chdtrc

    table, expected = _observed_and_expected(table)
    if min(table.shape) < 2:
        return np.nan
    return float(chdtrc((len(table) - 1) * (table.shape[1] - 1), (np.square(table - expected) / expected).sum()))


def has_tiny_counts(table: Array) -> bool:
    """Cochran's rule (1954) for χ²: no expected count is below 1, and at most a fifth of them are below 5."""
    table, expected = _observed_and_expected(table)
    return min(table.shape) > 1 and bool(expected.min() < 1 or np.mean(expected < ENOUGH_EXPECTED) > 1 / 5)
