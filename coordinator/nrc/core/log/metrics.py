"""What metrics.csv says about each round."""

from math import nan
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array, Mask, scale_of


class Metrics(NamedTuple):
    """One line. What is unknown is NaN, and an empty cell in the file."""

    round: int = 0
    relative_mse: float = nan
    disagreement: float = nan
    bytes: int = 0  # since the line before
    total_bytes: int = 0
    stopping_measure: float = nan

    @classmethod
    def parse(cls, line: str) -> "Metrics":
        round_, error, disagreement, sent, total, measure = (float(cell or "nan") for cell in line.split(","))
        return cls(int(round_), error, disagreement, int(sent), int(total), measure)

    def line(self) -> str:
        return ",".join("" if value != value else repr(value) for value in self) + "\n"


def relative_mse(estimates: Array, centre: Array, present: Mask | bool = True) -> Array:
    """The present agents' mean of |x_i - centre|², over max(|centre|, 1e-6)². Leading axes are kept."""
    size = np.maximum(np.square(centre).sum(axis=-1), scale_of(np.zeros(1)) ** 2)
    return np.asarray(np.square(estimates - centre[..., None, :]).sum(axis=-1).mean(axis=-1, where=present) / size)


def own_errors(estimates: Array, optimum: Array | None, present: Mask) -> Array:
    """Each agent's relative distance from x*, or from the present agents' mean. Leading axes are kept."""
    with np.errstate(all="ignore"):
        centre = estimates.mean(axis=-2, where=present[..., None], keepdims=True) if optimum is None else optimum
        size = np.maximum(np.linalg.norm(centre, axis=-1), scale_of(np.zeros(1)))
        return np.where(present, np.linalg.norm(estimates - centre, axis=-1) / size, nan)


def presence(block: Array) -> Mask:
    """In a block of rows, that of an agent which is absent has the round 0."""
    return np.asarray(block[..., 0] > 0)


def measure(block: Array, error: Array, disagreement: Array, before: Metrics) -> list[Metrics]:
    """For whole rounds, given as [round, agent, row]."""
    rounds = block[:, :, 0].max(axis=1).astype(np.int64)
    totals = block[:, :, 1].sum(axis=1).astype(np.int64)
    stopping = np.fmax.reduce(np.where(np.isfinite(block[:, :, 2]), block[:, :, 2], nan), axis=1)
    columns = (rounds, error, disagreement, np.diff(totals, prepend=before.total_bytes), totals, stopping)
    return [Metrics(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
