"""From a site's rows to its part in the checks of the data."""

import numpy as np

from nrc_agent.costs.share import Rows
from nrc_protocol.control import Schema
from nrc_stats.datasets.data_checks import DataChecks, support_of
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.models.family import DataFamily
from nrc_stats.tables.cells import show_label


def checks_of(data: Dataset, rows: Rows, agreed: Schema, family: DataFamily, is_masked: bool) -> DataChecks:
    """`rows` are those of `data`, as the agreed columns."""
    columns = data.checked_columns if len(rows.response) else {}
    is_penalised = family.gamma > 0 or bool(family.l1)  # the penalty then holds a coefficient that has few rows
    support = [] if is_penalised or agreed.sparse else _support(data, rows, agreed)
    return DataChecks(agreed.checks, columns, data.doubts, support, is_masked)


def _support(data: Dataset, rows: Rows, agreed: Schema) -> list[tuple[str, float]]:
    """A row with a weight of 5 stands for five."""
    count = len(rows.response)
    weights = np.maximum(rows.roles.get("weights", np.ones(count)), 1.0)
    features = rows.features
    columns = features.T if isinstance(features, np.ndarray) else features.dense().T
    support = [one for name, column in zip(agreed.variables, columns) for one in support_of(name, column, weights)]  # noqa: B905
    for name, levels in agreed.levels.items():
        at_reference = float(weights @ (data.places(name, agreed) == 0)) if count else 0.0
        support.append((f"{name}[{show_label(levels[0])}]", at_reference))
    return support
