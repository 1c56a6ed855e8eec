"""From a site's rows to its part in the checks of the data."""

from collections.abc import Iterator

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.sparse import Indices
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.data_checks import DataChecks
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.models.family import DataFamily
from nrc_stats.tables.cells import show_label

_USUAL_VALUES = (0.0, 1.0, 2.0)  # A two-valued column has one of these in all rows but a few.
COUNTS_FOR_A_COEFFICIENT = len(_USUAL_VALUES) + 1  # There are no more. The last is for a reference level.


def checks_of(data: Dataset, rows: Rows, agreed: Schema, family: DataFamily, is_masked: bool) -> DataChecks:
    """`rows` are those of `data`, as the agreed columns."""
    count = len(rows.response)
    checks = DataChecks(agreed.checks, data.checked if count else CheckedColumns(), data.doubts, is_masked)
    if family.gamma > 0 or family.l1 or agreed.sparse:  # A penalty holds a coefficient that has few rows.
        return checks
    weights = np.maximum(rows.roles.get("weights", np.ones(count)), 1.0)  # A row with a weight of 5 stands for five.
    clusters = _clusters(data, rows) if family.cluster is not None else None
    for name, is_telling in _telling_rows(data, rows, agreed):
        checks.support.append((name, float(weights @ is_telling)))
        if clusters is not None:
            checks.cluster_support.append((name, float(np.count_nonzero(np.bincount(clusters[is_telling])))))
    return checks


def _telling_rows(data: Dataset, rows: Rows, agreed: Schema) -> Iterator[tuple[str, Mask]]:
    """Yields coefficients, each with some rows without which it could not be estimated."""
    features = rows.features
    columns = features.T if isinstance(features, np.ndarray) else features.dense().T
    for name, column in zip(agreed.variables, columns, strict=False):
        for value in _USUAL_VALUES:
            yield name, column != value
    for name, levels in agreed.levels.items():
        places: Array = data.places(name, agreed) if len(rows.response) else np.zeros(0)
        yield f"{name}[{show_label(levels[0])}]", places == 0


def _clusters(data: Dataset, rows: Rows) -> Indices:
    """Numbers them from 0. In one file for all sites, ward 3 at two sites is two clusters."""
    clusters = rows.roles.get("cluster", np.zeros(0)).astype(np.intp)
    if data.checked.sites_in_use and len(clusters):
        sites = np.unique(data.checked.sites_in_use, return_inverse=True)[1]
        return np.unique(sites * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    return clusters
