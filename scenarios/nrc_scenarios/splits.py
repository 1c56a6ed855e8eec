"""The ways of dealing one table's rows to the agents. Each gives the rows of each agent."""

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices

SPLITS = ("random", "round-robin", "blocks", "sorted")  # any other text names a column
_BANDS = 10  # of a response that is an amount, which stand in for its classes


def by_rule(rule: str, response: Array, count: int, random: np.random.Generator) -> list[Indices]:
    rows = np.arange(len(response))
    if rule == "round-robin":
        return [rows[agent::count] for agent in range(count)]
    if rule != "blocks":
        rows = random.permutation(rows) if rule == "random" else np.argsort(response, kind="stable")
    return np.array_split(rows, count)


def by_dirichlet(
    concentration: float, response: Array, has_classes: bool, count: int, random: np.random.Generator
) -> list[Indices]:
    """The agents' shares of each class are one draw from Dirichlet's distribution (Hsu, Qi and Brown, 2019)."""
    classes = (
        response if has_classes else np.searchsorted(np.quantile(response, np.arange(1, _BANDS) / _BANDS), response)
    )
    owners = np.empty(len(response), dtype=np.intp)
    for one in np.unique(classes):
        rows = np.flatnonzero(classes == one)
        owners[rows] = random.choice(count, len(rows), p=random.dirichlet(np.full(count, concentration)))
    return by_owner(owners, count)


def by_owner(owners: Indices, count: int) -> list[Indices]:
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=count))[:-1])
